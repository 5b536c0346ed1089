/* ucfs-bench: what would UCFS, and its rivals, do with this traffic on this disk? */
#include <err.h>
#include <errno.h>
#include <malloc.h>
#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <sys/param.h>
#include <sys/stat.h>

#include "replay/report.h"
#include "replay/scratch.h"
#include "workload/content.h"
#include "workload/util.h"

static const uint64_t LEAST_DEFAULT_CAPACITY = 16 * MIB, LEAST_DEFAULT_IMAGE = 128 * MIB;
static const uint64_t METADATA_ROOM = 32 * MIB;

static void load_workload(const struct options *options, struct trace *trace,
                          struct log_tally *tally)
{
    struct log_limits limits = {options->synthetic.requests, options->synthetic.max_size};

    if (options->replay.downloads) {
        plan_downloads(trace, &options->downloads, options->synthetic.seed,
                       options->replay.threads);
        return;
    }
    if (!options->log_count) {
        synthesise(trace, &options->synthetic);
        return;
    }
    read_logs(options->logs, options->log_count, limits, trace, tally);
    report_skipped(tally);
    if (!trace->request_count)
        die("no request to replay; give a log in Squid's native, the common or the combined "
            "format");
}

/* A download that finds no room is not stored, and its time would count for nothing. */
static void check_room_for_downloads(const struct options *options, const struct trace *trace)
{
    uint64_t at_once = MIN(options->replay.threads, trace->object_count);
    uint64_t needed = at_once * entry_size(&trace->objects[0]);

    if (options->replay.capacity < needed)
        die_usage("--capacity cannot hold the downloads in progress; give at least %lluM, or "
                  "fewer --threads",
                  needed / MIB + 1);
}

static void choose_sizes(struct options *options, const struct trace *trace)
{
    struct store_config *store = &options->store;
    uint64_t everything = 0;

    for (size_t i = 0; i < trace->object_count; i++)
        everything += entry_size(&trace->objects[i]);
    if (!options->replay.capacity)
        options->replay.capacity = options->replay.downloads
                                       ? everything
                                       : MAX(trace_bytes(trace) / 2, LEAST_DEFAULT_CAPACITY);
    store->capacity = MIN(options->replay.capacity, everything);
    store->objects = trace->object_count;
    if (!store->image_size && !store->device_count)
        store->image_size = MAX(2 * store->capacity, LEAST_DEFAULT_IMAGE);
}

/* Makes the paths absolute, since a run changes directory. They last until exit. */
static void check_devices(struct options *options)
{
    static char paths[UCFS_DEVICES_MAX][PATH_MAX];
    struct stat status;

    for (size_t i = 0; i < options->store.device_count; i++) {
        const char *given = options->devices[i];

        if (!realpath(given, paths[i]) || stat(paths[i], &status) != 0)
            die("cannot use %s: %s; check the path given to --format", given, strerror(errno));
        if (!S_ISBLK(status.st_mode) && !options->store.force)
            die("%s is not a block device; add --force to erase it all the same", given);
        options->devices[i] = paths[i];
    }
}

static void prepare_run(const struct options *options, struct run *run)
{
    const struct store_config *store = &options->store;
    bool is_library = run->scheme == &scheme_libucfs;

    scratch_check(options->directory,
                  (is_library ? store->image_size : store->capacity / 2 * 3) + METADATA_ROOM);
    meter_watch(&run->meter, options->directory);
    for (size_t i = 0; is_library && i < store->device_count; i++)
        meter_watch(&run->meter, store->devices[i]);
    for (size_t i = 0; i < options->watched_count; i++)
        if (!meter_watch(&run->meter, options->watched[i]))
            die("%s is not on a block device; check the path given to --watch",
                options->watched[i]);
}

static _Noreturn void explain_failure(const struct run *run)
{
    const struct outcome *outcome = &run->outcome;

    if (replay_interrupted)
        die("interrupted");
    fprintf(stderr, "ucfs-bench: %s: %s", run->scheme->name, outcome->failed_step);
    if (outcome->culprit) {
        fputc(' ', stderr);
        print_url(stderr, outcome->culprit->url);
    }
    if (outcome->error == -EBADMSG)
        fputs(": these are not the bytes that were stored\n", stderr);
    else
        fprintf(stderr, ": %s%s\n", strerror(-outcome->error),
                outcome->error == -ENOSPC ? "; lower --capacity" : "");
    exit(EXIT_FAILURE);
}

/* Setting up is not measured. Getting everything on to the disk at the end is. */
static void perform_run(const struct options *options, const struct trace *trace, struct run *run)
{
    scratch_enter(options->directory, options->keep);

    struct store *store = run->scheme->open(run->scheme, &options->store);
    int synced = scratch_sync();

    meter_start(&run->meter);
    replay(trace, &options->replay, store, &run->outcome);
    if (run->outcome.error)
        explain_failure(run);
    synced = synced ? synced : scratch_sync();
    if (synced)
        die("%s: cannot sync %s: %s", run->scheme->name, options->directory, strerror(-synced));
    meter_stop(&run->meter, ".");
    scratch_leave();
}

static void interrupt(int number)
{
    (void)number;
    replay_interrupted = true;
}

/* The first signal ends the run and cleans up; a second one kills. */
static void catch_signals(void)
{
    struct sigaction action = {.sa_handler = interrupt, .sa_flags = SA_RESTART | SA_RESETHAND};
    struct sigaction hangup;

    sigaction(SIGINT, &action, NULL);
    sigaction(SIGTERM, &action, NULL);
    if (sigaction(SIGHUP, NULL, &hangup) == 0 && hangup.sa_handler != SIG_IGN)
        sigaction(SIGHUP, &action, NULL);
    signal(SIGPIPE, SIG_IGN);
}

static void compare(struct options *options, const struct trace *trace,
                    const struct log_tally *tally)
{
    static struct run runs[BACKENDS_MAX];

    choose_sizes(options, trace);
    if (options->replay.downloads)
        check_room_for_downloads(options, trace);
    for (size_t i = 0; i < options->backend_count; i++) {
        runs[i].scheme = options->backends[i];
        prepare_run(options, &runs[i]);
    }
    if (runs[0].meter.misses_snapshot && !options->watched_count)
        warnx("to count the mount's LMDB traffic too, give its state directory to --watch");
    catch_signals();
    for (size_t i = 0; i < options->backend_count; i++)
        perform_run(options, trace, &runs[i]);
    report_runs(options, trace, tally, runs);
}

int main(int argc, char **argv)
{
    static struct trace trace;
    struct log_tally tally = {0};
    struct options options;

    /* As in mount.ucfs: otherwise each thread's heap keeps the largest buffers it ever had. */
    mallopt(M_ARENA_MAX, 1);
    mallopt(M_MMAP_THRESHOLD, 256 * KIB);
    parse_options(argc, argv, &options);
    check_devices(&options);
    if (!options.list)
        scratch_check(options.directory, 0);
    load_workload(&options, &trace, &tally);
    if (options.list)
        report_requests(&trace);
    else
        compare(&options, &trace, &tally);
    trace_free(&trace);
    if (fflush(stdout) != 0 || ferror(stdout))
        die("cannot write the report: %s", strerror(errno));
    return EXIT_SUCCESS;
}
