/* ucfs hints: turns a proxy's access log into collocation hints. */
#include <errno.h>
#include <fcntl.h>
#include <string.h>
#include <sys/param.h>

#include "../protocol/protocol.h"
#include "feed.h"
#include "loop.h"
#include "pairing.h"
#include "tail.h"
#include "text.h"
#include "volume.h"

#define TICK 0.2         /* seconds between looks at an idle log */
#define ROUND 0.01       /* the least, so that a busy log is taken in batches */
#define FILE_TIMEOUT 2.0 /* seconds */

struct hinter {
    struct tail log;
    struct catalogue catalogue;
    struct pairing pairing;
    unsigned long lines, verdicts[ACCESS_LOG_VERDICTS];
    bool warned_of_queries;
};

static void take_request(struct hinter *hinter, const struct access_log_entry *request)
{
    const char *query = strchr(request->url, '?');

    if (query && !query[1] && *request->url != '/' && !hinter->warned_of_queries) {
        complain("%s seems to lack queries, so some files will not be found; in squid.conf, set "
                 "strip_query_terms off",
                 hinter->log.path);
        hinter->warned_of_queries = true;
    }
    pairing_add(&hinter->pairing, request);
}

static void take_line(void *context, enum access_log_verdict verdict,
                      const struct access_log_entry *request)
{
    struct hinter *hinter = context;
    bool first_of_its_kind = !hinter->verdicts[verdict]++;

    hinter->lines += verdict != ACCESS_LOG_BLANK;
    if (verdict == ACCESS_LOG_OK)
        take_request(hinter, request);
    else if (verdict != ACCESS_LOG_BLANK && first_of_its_kind && hinter->log.follow)
        complain("%s: skipping lines: %s", hinter->log.path, access_log_reason(verdict));
}

static enum status add_object(void *context, const struct object *object)
{
    catalogue_add(context, object);
    return STATUS_OK;
}

static enum status scan(struct catalogue *catalogue)
{
    enum status status = objects_walk(catalogue->root, add_object, catalogue);

    if (catalogue->files.bytes > catalogue->files.limit - PATH_MAX)
        complain("the volume has more files than --memory can hold; raise it to hint them all");
    return status;
}

static enum status replay(struct hinter *hinter)
{
    enum status status = scan(&hinter->catalogue);
    enum tail_state state = TAIL_MORE;

    catch_stop_signals();
    while (state != TAIL_ENDED && state != TAIL_FAILED && !stop_requested())
        state = tail_read(&hinter->log, take_line, hinter);
    if (hinter->lines && !hinter->verdicts[ACCESS_LOG_OK])
        return complain("%s has no usable line", hinter->log.path);
    return state == TAIL_FAILED ? STATUS_FAILED : status;
}

static void rest(const struct hinter *hinter, double round_began)
{
    double wake = MIN(round_began + TICK, hinter->pairing.next_retry);

    wait_for_input(hinter->log.news, wake - monotonic_seconds());
    wait_for_input(-1, round_began + ROUND - monotonic_seconds());
}

/* A new mount would be out of our reach, so it ends with this one, for a supervisor to restart. */
static enum status follow(struct hinter *hinter, bool scan_first)
{
    enum tail_state state = TAIL_MORE;
    struct feed feed = {.catalogue = &hinter->catalogue};

    if (!feed_drain(&feed))
        return STATUS_FAILED;
    if (scan_first)
        scan(&hinter->catalogue);
    hinter->pairing.door =
        openat(hinter->catalogue.root, DOOR_NAME, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    if (hinter->pairing.door < 0)
        return complain("cannot reach the volume's daemon: %s; check the mount", strerror(errno));
    hinter->pairing.timeout = FILE_TIMEOUT;
    catch_stop_signals();
    complain("following %s", hinter->log.path);

    for (bool last = false; !last && state != TAIL_ENDED;) {
        double began = monotonic_seconds();

        last = stop_requested(); /* one more round, for what was logged before the signal */
        state = feed_drain(&feed) ? tail_read(&hinter->log, take_line, hinter) : TAIL_FAILED;
        if (state == TAIL_FAILED)
            return STATUS_FAILED;
        pairing_retry(&hinter->pairing, false);
        fflush(stdout);
        if (state == TAIL_IDLE)
            rest(hinter, began);
    }
    if (!feed_drain(&feed))
        return STATUS_FAILED;
    pairing_retry(&hinter->pairing, true);
    return STATUS_OK;
}

static void summarise(const struct hinter *hinter)
{
    const struct pairing *pairing = &hinter->pairing;

    fflush(stdout);
    fprintf(stderr, "%lu lines: %lu hints%s, %lu not needed, %lu parts not found, %lu refused\n",
            hinter->lines, pairing->hinted, pairing->dry_run ? " (dry run)" : "", pairing->repeated,
            pairing->not_cached, pairing->refused);
    if (pairing->put_off)
        fprintf(stderr, "%lu put off: too costly at the time\n", pairing->put_off);
    for (int verdict = ACCESS_LOG_BLANK + 1; verdict < ACCESS_LOG_VERDICTS; verdict++)
        if (hinter->verdicts[verdict])
            fprintf(stderr, "%lu skipped: %s\n", hinter->verdicts[verdict],
                    access_log_reason((enum access_log_verdict)verdict));
}

static enum status hints(const struct arguments *arguments)
{
    static struct hinter hinter;
    const char *const *option = arguments->option;
    size_t memory = (size_t)number_option(arguments, 'm', 64, 1, 1 << 20) << 20;

    hinter.pairing.catalogue = &hinter.catalogue;
    hinter.pairing.window = number_option(arguments, 'w', 10, 0, 86400);
    hinter.pairing.dry_run = option['n'];
    hinter.pairing.verbose = option['n'] || option['v'];

    int root = volume_open(arguments->mount);
    if (root < 0 || !tail_open(&hinter.log, arguments->operands[0], option['f']))
        return STATUS_FAILED;
    catalogue_init(&hinter.catalogue, root, memory - memory / 8);
    hinter.catalogue.keeps_urls = hinter.pairing.verbose;
    pairing_init(&hinter.pairing, memory / 8);

    enum status status = option['f'] ? follow(&hinter, option['s']) : replay(&hinter);
    summarise(&hinter);
    pairing_free(&hinter.pairing);
    catalogue_free(&hinter.catalogue);
    return hinter.pairing.refused ? STATUS_FAILED : status;
}

const struct command hints_command = {
    .name = "hints",
    .synopsis = "MOUNT [--follow] LOG",
    .summary = "Collocate a proxy's files with their pages, from its access log",
    .help = "Each object goes with its Referer, or else with the page that its client fetched\n"
            "last. LOG is in Squid's native, the common or the combined format; - is standard\n"
            "input. Run it as the proxy's user.\n\n"
            "  -f, --follow           take new lines as they come, across rotation, until stopped\n"
            "  -s, --scan             first read every file's URL, as is done without --follow\n"
            "  -w, --window SECONDS   how long a client's page stays current (10)\n"
            "  -m, --memory MIB       limit for the tables of files and clients (64)\n"
            "  -n, --dry-run          list each page and part, and give no hint\n"
            "  -v, --verbose          list each page and part\n\n"
            "Examples:\n"
            "  ucfs hints /cache --follow /var/log/squid/access.log\n"
            "  zcat access.log.2.gz | ucfs hints /cache --dry-run -\n",
    .options = (const struct option[]){{"follow", no_argument, NULL, 'f'},
                                       {"scan", no_argument, NULL, 's'},
                                       {"window", required_argument, NULL, 'w'},
                                       {"memory", required_argument, NULL, 'm'},
                                       {"dry-run", no_argument, NULL, 'n'},
                                       {"verbose", no_argument, NULL, 'v'},
                                       {0}},
    .min_operands = 1,
    .max_operands = 1,
    .run = hints,
};
