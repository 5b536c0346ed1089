/* ucfs stats: the counters as a table, as JSON, or for Prometheus. */
#include <string.h>

#include "text.h"
#include "volume.h"

#define COUNT(array) (sizeof(array) / sizeof(*(array)))

enum kind {
    KIND_GAUGE,
    KIND_COUNTER,
    KIND_RATIO,
};

struct metric {
    const char *name;
    enum kind kind;
    const char *help;
};

static const struct metric volume_metrics[] = {
#define GAUGE(name, help) {#name, KIND_GAUGE, help},
#define COUNTER(name, help) {#name, KIND_COUNTER, help},
#include "../../lib/store/env/counters.def"
    {"write_amplification", KIND_RATIO, "Bytes written to the devices for each byte stored"},
    {"prefetch_hit_rate", KIND_RATIO, "Share of what was prefetched that was then asked for"},
};

static const struct metric device_metrics[] = {
    {"online", KIND_GAUGE, "1 if the device is in service"},
    {"bytes", KIND_GAUGE, "Size of the device"},
    {"clusters", KIND_GAUGE, "Clusters on the device"},
    {"free_clusters", KIND_GAUGE, "Clusters of the device that are ready to be written"},
    {"retired_clusters", KIND_GAUGE, "Clusters of the device set aside after a failed write"},
    {"live_bytes", KIND_GAUGE, "Live records on the device"},
    {"reads", KIND_COUNTER, "Read requests to the device"},
    {"writes", KIND_COUNTER, "Write requests to the device"},
    {"bytes_read", KIND_COUNTER, "Bytes read from the device"},
    {"bytes_written", KIND_COUNTER, "Bytes written to the device"},
    {"errors", KIND_COUNTER, "Requests to the device that failed"},
};

static struct figure exact(const struct metric *metric, const json_t *object)
{
    struct figure figure;

    snprintf(figure.text, sizeof(figure.text), "%.*f", metric->kind == KIND_RATIO ? 3 : 0,
             number_at(object, metric->name));
    return figure;
}

/* ---- Table --------------------------------------------------------------------------------- */

static void print_rows(const struct metric *metrics, size_t count, const json_t *object)
{
    for (const struct metric *metric = metrics; metric < metrics + count; metric++) {
        bool bytes = strstr(metric->name, "bytes") || strstr(metric->name, "size");
        struct figure value =
            bytes ? in_bytes(number_at(object, metric->name)) : exact(metric, object);

        if (json_object_get(object, metric->name))
            printf("  %-21s%12s  %s\n", metric->name, value.text, metric->help);
    }
}

static void print_options(const json_t *stats)
{
    if (!*string_at(stats, "options"))
        return; /* an older daemon */
    printf("Options ");
    put_text(stdout, string_at(stats, "options"), SYNTAX_PLAIN);
    putchar('\n');
}

static void print_table(const json_t *stats)
{
    const json_t *devices = json_object_get(stats, "devices");

    printf("Volume ");
    put_text(stdout, string_at(stats, "uuid"), SYNTAX_PLAIN);
    printf("%s", *string_at(stats, "label") ? ", label " : "");
    put_text(stdout, string_at(stats, "label"), SYNTAX_PLAIN);
    putchar('\n');
    print_options(stats);
    print_rows(volume_metrics, COUNT(volume_metrics), stats);

    for (size_t i = 0; i < json_array_size(devices); i++) {
        const json_t *device = json_array_get(devices, i);

        printf("\nDevice %.0f, ", number_at(device, "index"));
        put_text(stdout, device_name(device), SYNTAX_PLAIN);
        putchar('\n');
        print_rows(device_metrics, COUNT(device_metrics), device);
    }
}

/* ---- Prometheus ---------------------------------------------------------------------------- */

static void print_label(const char *start, const char *value)
{
    printf("%s=\"", start);
    put_text(stdout, value, SYNTAX_QUOTED);
    putchar('"');
}

/* Prints the HELP and TYPE lines, and fills in the metric's full name. */
static void describe(const char *prefix, const struct metric *metric, char name[NAME_MAX])
{
    bool counter = metric->kind == KIND_COUNTER;

    snprintf(name, NAME_MAX, "%s%s%s", prefix, metric->name, counter ? "_total" : "");
    printf("# HELP %s %s.\n# TYPE %s %s\n", name, metric->help, name,
           counter ? "counter" : "gauge");
}

static void start_sample(const char *name, const json_t *stats)
{
    fputs(name, stdout);
    print_label("{uuid", string_at(stats, "uuid"));
}

/* The options are kept apart, so that changing them does not end the series of ucfs_info. */
static void print_info(const json_t *stats, const char *mount)
{
    static const struct metric info = {"info", KIND_GAUGE, "The volume's label and mount point"};
    static const struct metric options = {"options_info", KIND_GAUGE, "The options in force"};
    char name[NAME_MAX];

    describe("ucfs_", &info, name);
    start_sample(name, stats);
    print_label(",label", string_at(stats, "label"));
    print_label(",mount", mount);
    puts("} 1");
    if (!*string_at(stats, "options"))
        return;
    describe("ucfs_", &options, name);
    start_sample(name, stats);
    print_label(",options", string_at(stats, "options"));
    puts("} 1");
}

static void print_prometheus(const json_t *stats, const char *mount)
{
    const json_t *devices = json_object_get(stats, "devices");
    char name[NAME_MAX];

    print_info(stats, mount);
    for (size_t i = 0; i < COUNT(volume_metrics); i++) {
        if (!json_object_get(stats, volume_metrics[i].name))
            continue; /* an older daemon */
        describe("ucfs_", &volume_metrics[i], name);
        start_sample(name, stats);
        printf("} %s\n", exact(&volume_metrics[i], stats).text);
    }
    for (size_t i = 0; i < COUNT(device_metrics); i++) {
        describe("ucfs_disk_", &device_metrics[i], name);
        for (size_t k = 0; k < json_array_size(devices); k++) {
            const json_t *device = json_array_get(devices, k);

            start_sample(name, stats);
            printf(",index=\"%.0f\"", number_at(device, "index"));
            print_label(",path", string_at(device, "path"));
            printf("} %s\n", exact(&device_metrics[i], device).text);
        }
    }
}

static enum status stats(const struct arguments *arguments)
{
    if (arguments->option['j'] && arguments->option['p']) {
        complain("choose one of --json and --prometheus");
        return STATUS_USAGE;
    }

    json_t *report = volume_report(arguments->mount, XATTR_STATS);
    if (!report)
        return STATUS_FAILED;
    if (arguments->option['j']) {
        json_dumpf(report, stdout, JSON_INDENT(2) | JSON_ENSURE_ASCII | JSON_REAL_PRECISION(6));
        putchar('\n');
    } else if (arguments->option['p']) {
        print_prometheus(report, arguments->mount);
    } else {
        print_table(report);
    }
    json_decref(report);
    return STATUS_OK;
}

const struct command stats_command = {
    .name = "stats",
    .synopsis = "MOUNT [--json | --prometheus]",
    .summary = "Print the counters of the volume and of each device",
    .help = "Also prints the options in force. Counters start from 0 with each daemon, except\n"
            "restarts and crashes, which count from the mount.\n\n"
            "  -j, --json         as one JSON object\n"
            "  -p, --prometheus   in Prometheus's text format\n\n"
            "Examples:\n"
            "  ucfs stats /cache\n"
            "  ucfs stats /cache --json | jq .device_reads\n",
    .options = (const struct option[]){{"json", no_argument, NULL, 'j'},
                                       {"prometheus", no_argument, NULL, 'p'},
                                       {0}},
    .run = stats,
};
