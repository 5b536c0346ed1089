#include "replay/options.h"

#include <getopt.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "workload/util.h"

static const struct scheme *const schemes[] = {
    &scheme_libucfs,    &scheme_squid,          &scheme_simple, &scheme_multiple_dirs,
    &scheme_squidml,    &scheme_buddy,          &scheme_stream, &scheme_stream_packetizer,
    &scheme_lazy_reads, &scheme_lazy_reads_loc,
};

static const char USAGE[] =
    "Usage: ucfs-bench [OPTION]... [LOG]...\n"
    "Replay access logs against UCFS and other ways of storing a proxy's cache.\n"
    "A LOG is in Squid's native format or the common or combined one, and may be gzipped;\n"
    "- is standard input. With no LOG, the workload is synthetic.\n"
    "\n"
    "Where:\n"
    "  -d, --dir DIR           work in a new directory under DIR, and remove it (/var/tmp)\n"
    "  -b, --backend NAME,...  back ends to run, or 'all' (libucfs,squid)\n"
    "      --watch PATH        also count the I/O of the device that holds PATH\n"
    "      --keep              leave the files behind\n"
    "What:\n"
    "      --workload NAME     with no LOG: pages, scattered (parts on CDNs) or downloads (pages)\n"
    "  -n, --requests N        stop after N requests (a whole log; 100000 synthetic)\n"
    "  -c, --capacity SIZE     the cache's size (half of the workload's distinct bytes)\n"
    "      --max-object SIZE   the largest object (8M)\n"
    "      --seed N            synthetic: another workload of the same kind (1)\n"
    "      --mean-size SIZE    synthetic: the mean object (6K)\n"
    "      --rate N            synthetic: requests a second in real time (1000)\n"
    "      --files N           downloads: how many files, each fetched twice (24)\n"
    "      --file-size SIZE    downloads: the size of each (48M)\n"
    "How:\n"
    "  -t, --threads N         requests in progress at once (1; 8 for downloads)\n"
    "      --hints             tell UCFS which page each object is a part of\n"
    "      --real-time         keep the workload's pauses, instead of going flat out\n"
    "      --max-gap SECONDS   keep them, but none longer than this\n"
    "libucfs:\n"
    "  -o, --options LIST      as for mount.ucfs, such as mem=64M,prefetch=off\n"
    "      --cluster-size SIZE, --image-size SIZE\n"
    "      --restart           close and reopen the volume halfway\n"
    "      --format DEVICE     ERASE this device and use it instead of an image; may be repeated\n"
    "      --force             even if it holds a file system, or is a regular file\n"
    "Output:\n"
    "      --json              JSON instead of a table\n"
    "      --list              print the requests (time, size, URL, page) and replay nothing\n"
    "  -q, --quiet             show no progress\n"
    "  -h, --help, -V, --version\n"
    "\n"
    "Examples:\n"
    "  ucfs-bench -d /srv/scratch -c 2G -o mem=256M access.log.1.gz access.log\n"
    "  ucfs-bench -d /var/cache/ucfs -b squid --hints --threads 8\n"
    "  ucfs-bench -d /srv/scratch --workload downloads --files 100 --file-size 200M\n"
    "\n"
    "Back ends:\n";

enum {
    WATCH = 256,
    KEEP,
    MAX_OBJECT,
    SEED,
    MEAN_SIZE,
    RATE,
    WORKLOAD,
    FILES,
    FILE_SIZE,
    HINTS,
    REAL_TIME,
    MAX_GAP,
    CLUSTER_SIZE,
    IMAGE_SIZE,
    RESTART,
    FORMAT,
    FORCE,
    JSON,
    LIST,
    OPTIONS_END
};

static const struct option long_options[] = {
    {"dir", required_argument, NULL, 'd'},
    {"backend", required_argument, NULL, 'b'},
    {"watch", required_argument, NULL, WATCH},
    {"keep", no_argument, NULL, KEEP},
    {"requests", required_argument, NULL, 'n'},
    {"capacity", required_argument, NULL, 'c'},
    {"max-object", required_argument, NULL, MAX_OBJECT},
    {"seed", required_argument, NULL, SEED},
    {"mean-size", required_argument, NULL, MEAN_SIZE},
    {"rate", required_argument, NULL, RATE},
    {"workload", required_argument, NULL, WORKLOAD},
    {"files", required_argument, NULL, FILES},
    {"file-size", required_argument, NULL, FILE_SIZE},
    {"threads", required_argument, NULL, 't'},
    {"hints", no_argument, NULL, HINTS},
    {"real-time", no_argument, NULL, REAL_TIME},
    {"max-gap", required_argument, NULL, MAX_GAP},
    {"options", required_argument, NULL, 'o'},
    {"cluster-size", required_argument, NULL, CLUSTER_SIZE},
    {"image-size", required_argument, NULL, IMAGE_SIZE},
    {"restart", no_argument, NULL, RESTART},
    {"format", required_argument, NULL, FORMAT},
    {"force", no_argument, NULL, FORCE},
    {"json", no_argument, NULL, JSON},
    {"list", no_argument, NULL, LIST},
    {"quiet", no_argument, NULL, 'q'},
    {"help", no_argument, NULL, 'h'},
    {"version", no_argument, NULL, 'V'},
    {0},
};

static const uint64_t BYTES_MAX = 1ULL << 50, OBJECT_MAX = 1024 * MIB, FILES_MAX = 1000000;

/* Which options were on the command line. */
struct given {
    bool option[OPTIONS_END];
};

static _Noreturn void show_help(void)
{
    fputs(USAGE, stdout);
    for (size_t i = 0; i < COUNT_OF(schemes); i++)
        printf("  %-18s %s\n", schemes[i]->name, schemes[i]->summary);
    exit(EXIT_SUCCESS);
}

static void add_backends(struct options *options, char *list)
{
    for (const char *name; (name = strsep(&list, ","));) {
        size_t before = options->backend_count;

        for (size_t i = 0; i < COUNT_OF(schemes); i++) {
            if (strcasecmp(name, schemes[i]->name) != 0 && strcasecmp(name, "all") != 0)
                continue;
            if (options->backend_count == BACKENDS_MAX)
                die_usage("too many back ends; give at most %d", BACKENDS_MAX);
            options->backends[options->backend_count++] = schemes[i];
        }
        if (options->backend_count == before)
            die_usage("there is no back end '%s'; --help lists them", name);
    }
}

static void add_path(const char **paths, size_t *count, size_t max, const char *option)
{
    if (*count == max)
        die_usage("too many %s options; give at most %zu", option, max);
    paths[(*count)++] = optarg;
}

static void choose_workload(struct options *options, const char *name)
{
    options->synthetic.scattered = strcmp(name, "scattered") == 0;
    options->replay.downloads = strcmp(name, "downloads") == 0;
    if (!options->synthetic.scattered && !options->replay.downloads && strcmp(name, "pages") != 0)
        die_usage("--workload cannot be '%s'; give pages, scattered or downloads", name);
}

/* Each of the next three returns whether `option` was one of its own. */

static bool parse_synthetic_option(int option, struct options *options)
{
    struct synthetic *model = &options->synthetic;

    if (option == SEED)
        model->seed = parse_count("--seed", optarg, 0, UINT64_MAX);
    else if (option == MEAN_SIZE)
        model->mean_size = (uint32_t)parse_bytes("--mean-size", optarg, 1, OBJECT_MAX);
    else if (option == RATE)
        model->rate = parse_real("--rate", optarg, 0.001, 1e9);
    else if (option == WORKLOAD)
        choose_workload(options, optarg);
    else if (option == FILES)
        options->downloads.files = (uint32_t)parse_count("--files", optarg, 1, FILES_MAX);
    else if (option == FILE_SIZE)
        options->downloads.file_size =
            (uint32_t)parse_bytes("--file-size", optarg, STREAMED_MIN, OBJECT_MAX);
    else
        return false;
    return true;
}

static bool parse_library_option(int option, struct options *options)
{
    struct store_config *store = &options->store;

    if (option == 'o')
        store->options = optarg;
    else if (option == CLUSTER_SIZE)
        store->cluster_size = (uint32_t)parse_bytes("--cluster-size", optarg, 32 * KIB, MIB);
    else if (option == IMAGE_SIZE)
        store->image_size = parse_bytes("--image-size", optarg, MIB, BYTES_MAX);
    else if (option == FORMAT)
        add_path(options->devices, &store->device_count, UCFS_DEVICES_MAX, "--format");
    else if (option == FORCE)
        store->force = true;
    else if (option == RESTART)
        options->replay.restart = true;
    else
        return false;
    return true;
}

static bool parse_general_option(int option, struct options *options)
{
    struct replay_config *replay = &options->replay;

    if (option == 'd')
        options->directory = optarg;
    else if (option == 'b')
        add_backends(options, optarg);
    else if (option == WATCH)
        add_path(options->watched, &options->watched_count, WATCHED_MAX, "--watch");
    else if (option == KEEP)
        options->keep = true;
    else if (option == 'n')
        options->synthetic.requests = parse_count("--requests", optarg, 1, TRACE_REQUESTS_MAX);
    else if (option == 'c')
        replay->capacity = parse_bytes("--capacity", optarg, 4 * KIB, BYTES_MAX);
    else if (option == MAX_OBJECT)
        options->synthetic.max_size = (uint32_t)parse_bytes("--max-object", optarg, 1, OBJECT_MAX);
    else if (option == 't')
        replay->threads = (unsigned)parse_count("--threads", optarg, 1, 1024);
    else if (option == HINTS)
        replay->hints = true;
    else if (option == REAL_TIME)
        replay->max_gap_ns = INT64_MAX;
    else if (option == MAX_GAP)
        replay->max_gap_ns = (int64_t)(parse_real("--max-gap", optarg, 1e-6, 1e6) * SECOND);
    else if (option == JSON)
        options->json = true;
    else if (option == LIST)
        options->list = true;
    else if (option == 'q')
        replay->progress = false;
    else
        return false;
    return true;
}

static void check_library_options(const struct options *options, bool given)
{
    const char *list = options->store.options;
    struct ucfs_error error;
    size_t runs = 0;

    for (size_t i = 0; i < options->backend_count; i++)
        runs += options->backends[i] == &scheme_libucfs;
    if (given && !runs)
        die_usage("only libucfs takes -o, --format, --restart and the like; add it to --backend");
    if (options->store.device_count && options->store.image_size)
        die_usage("--format uses whole devices; leave out --image-size");
    if (strncmp(list, "state=", strlen("state=")) == 0 || strstr(list, ",state="))
        die_usage("state= could overwrite a real volume's snapshot; choose the place with --dir");
    if (*list && ucfs_check_options(list, &error) != 0)
        die_usage("%s", error.message);
}

static void check_workload_options(const struct options *options, const struct given *given)
{
    const bool *has = given->option;

    if (options->log_count && (has[SEED] || has[MEAN_SIZE] || has[RATE]))
        die_usage("--seed, --mean-size and --rate do not apply to logs; give one or the other");
    if (options->log_count && has[WORKLOAD])
        die_usage("--workload makes up requests, and a log has its own; give one or the other");
    if (!options->replay.downloads && (has[FILES] || has[FILE_SIZE]))
        die_usage("--files and --file-size are for downloads; add --workload downloads");
    if (options->replay.downloads && (has['n'] || has[MEAN_SIZE] || has[MAX_OBJECT]))
        die_usage("downloads are sized by --files and --file-size; leave out --requests, "
                  "--mean-size and --max-object");
    if (options->replay.downloads && (has[RATE] || has[REAL_TIME] || has[MAX_GAP] || has[HINTS]))
        die_usage("downloads have no pauses and no pages; leave out --rate, --real-time, "
                  "--max-gap and --hints");
}

void parse_options(int argc, char **argv, struct options *options)
{
    struct given given = {0};
    bool for_library = false;

    *options = (struct options){
        .synthetic = SYNTHETIC_DEFAULTS,
        .downloads = DOWNLOADS_DEFAULTS,
        .directory = "/var/tmp",
        .replay = {.threads = 1, .progress = true},
        .store = {.devices = options->devices, .options = ""},
    };
    for (int option;
         (option = getopt_long(argc, argv, ":d:b:n:c:t:o:qhV", long_options, 0)) >= 0;) {
        given.option[option] = true;
        if (option == 'h')
            show_help();
        if (option == 'V')
            exit(printf("ucfs-bench %s\n", ucfs_version()) < 0);
        if (parse_library_option(option, options))
            for_library = true;
        else if (!parse_synthetic_option(option, options) && !parse_general_option(option, options))
            die_usage("%s %s; see --help",
                      option == ':' ? "a value must follow" : "unknown option in",
                      argv[optind - 1]);
    }
    options->logs = argv + optind;
    options->log_count = (size_t)(argc - optind);
    check_workload_options(options, &given);
    if (options->replay.downloads && !given.option['t'])
        options->replay.threads = DOWNLOAD_CLIENTS;
    if (options->log_count && !given.option['n'])
        options->synthetic.requests = TRACE_REQUESTS_MAX;
    if (!options->backend_count)
        add_backends(options, (char[]){"libucfs,squid"});
    check_library_options(options, for_library);
}
