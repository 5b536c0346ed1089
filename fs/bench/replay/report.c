#include "replay/report.h"

#include <err.h>
#include <inttypes.h>
#include <jansson.h>
#include <stdlib.h>
#include <sys/param.h>

#include "workload/util.h"

/* The table is a view of the JSON, so the two cannot disagree. */
struct column {
    const char *title, *key;
    double unit;
    int width, decimals;
};

/* The first columns depend on the workload. Each list ends with an empty one. */
static const struct column request_columns[] = {
    {"req/s", "requests_per_second", 1, 8, 0},
    {"p50 us", "p50_us", 1, 8, 1},
    {"p99 us", "p99_us", 1, 9, 1},
    {0},
};

static const struct column download_columns[] = {
    {"fill MB/s", "fill_bytes_per_second", 1e6, 10, 1},
    {"read MB/s", "read_bytes_per_second", 1e6, 10, 1},
    {0},
};

static const struct column common_columns[] = {
    {"hit %", "hit_rate", 0.01, 6, 1},
    {"reads", "device_reads", 1, 8, 0},
    {"writes", "device_writes", 1, 8, 0},
    {"MiB in", "device_bytes_read", MIB, 7, 0},
    {"MiB out", "device_bytes_written", MIB, 7, 0},
    {"RAM MiB", "memory_bytes", MIB, 7, 0},
    {"+kernel", "kernel_cache_bytes", MIB, 7, 0},
    {0},
};

void print_url(FILE *out, const char *url)
{
    for (const unsigned char *byte = (const unsigned char *)url; *byte; byte++)
        if (*byte < ' ' || *byte > '~' || *byte == '\\')
            fprintf(out, "\\x%02x", *byte);
        else
            putc(*byte, out);
}

void report_skipped(const struct log_tally *tally)
{
    for (int reason = 0; reason < SKIP_REASONS; reason++)
        if (tally->skipped[reason].lines)
            warnx("%" PRIu64 " of %" PRIu64 " lines skipped: %s (first at %s:%" PRIu64 ")",
                  tally->skipped[reason].lines, tally->lines, skip_reason(reason),
                  tally->skipped[reason].first_file, tally->skipped[reason].first_line);
}

void report_requests(const struct trace *trace)
{
    uint64_t time_ms = 0;

    for (size_t i = 0; i < trace->request_count; i++) {
        const struct request *request = &trace->requests[i];
        const struct object *object = &trace->objects[request->object];

        time_ms += request->gap_ms;
        printf("%.3f\t%" PRIu32 "\t", (double)time_ms / 1000, object->size);
        print_url(stdout, object->url);
        putchar('\t');
        print_url(stdout, request->page == NO_OBJECT ? "-" : trace->objects[request->page].url);
        putchar('\n');
    }
}

static void set_count(json_t *object, const char *key, uint64_t count)
{
    json_object_set_new(object, key, json_integer((json_int_t)count));
}

static void set_real(json_t *object, const char *key, double number)
{
    json_object_set_new(object, key, json_real(number));
}

static void describe_costs(json_t *json, const struct meter *meter)
{
    const struct traffic *traffic = &meter->traffic;
    const char *keys[] = {"device_reads", "device_writes", "device_bytes_read",
                          "device_bytes_written"};
    uint64_t counts[] = {traffic->reads, traffic->writes, traffic->bytes_read,
                         traffic->bytes_written};
    json_t *devices = json_array();

    for (size_t i = 0; i < meter->device_count; i++) {
        char *name = device_name(meter->devices[i]);

        json_array_append_new(devices, json_string(name));
        free(name);
    }
    json_object_set_new(json, "devices", devices);
    for (size_t i = 0; i < COUNT_OF(keys); i++)
        if (meter->device_count)
            set_count(json, keys[i], counts[i]);
        else
            json_object_set_new(json, keys[i], json_null());
    set_count(json, "memory_bytes", (uint64_t)MAX(meter->memory, 0));
    set_count(json, "kernel_cache_bytes", (uint64_t)MAX(meter->kernel_cache, 0));
}

static double bytes_per_second(const struct stage *stage)
{
    return (double)stage->bytes * SECOND / (double)MAX(stage->elapsed_ns, 1);
}

static json_t *describe_run(const struct options *options, const struct run *run)
{
    const struct tally *tally = &run->outcome.tally;
    double seconds = (double)run->meter.elapsed_ns / SECOND;
    json_t *json = must_have(json_pack("{ss}", "backend", run->scheme->name));

    set_count(json, "requests", tally->requests);
    set_real(json, "seconds", seconds);
    set_real(json, "requests_per_second", (double)tally->requests / seconds);
    set_real(json, "p50_us", latency_percentile(&tally->latency, 50));
    set_real(json, "p99_us", latency_percentile(&tally->latency, 99));
    set_real(json, "max_lag_seconds", (double)tally->max_lag_ns / SECOND);
    set_count(json, "hits", tally->hits);
    set_real(json, "hit_rate", (double)tally->hits / (double)tally->requests);
    set_count(json, "vanished", tally->vanished);
    set_count(json, "bytes_stored", tally->bytes_stored);
    set_count(json, "bytes_checked", tally->bytes_checked);
    if (options->replay.downloads) {
        set_real(json, "fill_bytes_per_second", bytes_per_second(&run->outcome.filling));
        set_real(json, "read_bytes_per_second", bytes_per_second(&run->outcome.reading));
    }
    describe_costs(json, &run->meter);
    return json;
}

static json_t *describe_workload(const struct options *options, const struct trace *trace,
                                 const struct log_tally *tally)
{
    json_t *json = must_have(json_object()), *skipped = json_object();

    set_count(json, "requests", trace->request_count);
    set_count(json, "objects", trace->object_count);
    set_count(json, "bytes", trace_bytes(trace));
    set_count(json, "capacity", options->replay.capacity);
    set_count(json, "threads", options->replay.threads);
    json_object_set_new(json, "hints", json_boolean(options->replay.hints));
    set_count(json, "lines", tally->lines);
    for (int reason = 0; reason < SKIP_REASONS; reason++)
        if (tally->skipped[reason].lines)
            set_count(skipped, skip_reason(reason), tally->skipped[reason].lines);
    json_object_set_new(json, "skipped", skipped);
    return json;
}

static double number(const json_t *object, const char *key)
{
    return json_number_value(json_object_get(object, key));
}

static void print_titles(const struct column *columns)
{
    for (const struct column *column = columns; column->title; column++)
        printf(" %*s", column->width, column->title);
}

static void print_cells(const json_t *run, const struct column *columns)
{
    for (const struct column *column = columns; column->title; column++)
        if (json_is_null(json_object_get(run, column->key)))
            printf(" %*s", column->width, "-");
        else
            printf(" %*.*f", column->width, column->decimals,
                   number(run, column->key) / column->unit);
}

static void print_row(const json_t *run, const struct column *first_columns)
{
    const json_t *devices = json_object_get(run, "devices");

    printf("%-17s", json_string_value(json_object_get(run, "backend")));
    print_cells(run, first_columns);
    print_cells(run, common_columns);
    for (size_t i = 0; i < json_array_size(devices); i++)
        printf("%s%s", i ? "," : "  ", json_string_value(json_array_get(devices, i)));
    putchar('\n');
}

static void print_remarks(const json_t *run)
{
    const char *name = json_string_value(json_object_get(run, "backend"));

    if (number(run, "vanished") > 0)
        printf("%s: %.0f misses were on objects that the store had evicted by itself\n", name,
               number(run, "vanished"));
    if (number(run, "max_lag_seconds") >= 1)
        printf("%s: fell as much as %.1f s behind the workload's pace\n", name,
               number(run, "max_lag_seconds"));
}

static void print_table(const json_t *workload, const json_t *runs,
                        const struct column *first_columns)
{
    printf("%.0f requests for %.0f objects of %.1f MiB in all, with a cache of %.1f MiB\n\n",
           number(workload, "requests"), number(workload, "objects"),
           number(workload, "bytes") / MIB, number(workload, "capacity") / MIB);
    printf("%-17s", "back end");
    print_titles(first_columns);
    print_titles(common_columns);
    puts("  devices");
    for (size_t i = 0; i < json_array_size(runs); i++)
        print_row(json_array_get(runs, i), first_columns);
    for (size_t i = 0; i < json_array_size(runs); i++)
        print_remarks(json_array_get(runs, i));
}

void report_runs(const struct options *options, const struct trace *trace,
                 const struct log_tally *tally, const struct run *runs)
{
    json_t *workload = describe_workload(options, trace, tally), *rows = json_array();
    json_t *report = must_have(json_pack("{soso}", "workload", workload, "runs", rows));

    for (size_t i = 0; i < options->backend_count; i++)
        json_array_append_new(rows, describe_run(options, &runs[i]));
    if (options->json) {
        json_dumpf(report, stdout, JSON_INDENT(2) | JSON_REAL_PRECISION(6));
        putchar('\n');
    } else {
        print_table(workload, rows, options->replay.downloads ? download_columns : request_columns);
    }
    json_decref(report);
}
