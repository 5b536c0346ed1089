/* fsck.ucfs: the command line, and what it leads to. offline/offline.h explains the method. */
#include <getopt.h>
#include <signal.h>
#include <unistd.h>

#include "check.h"
#include "dump.h"

static const char usage[] =
    "Usage: fsck.ucfs [-n|-p|-y] [OPTION...] DEVICE[:DEVICE...]\n"
    "Checks an unmounted UCFS volume. On a terminal, asks before it repairs anything.\n"
    "\n"
    "  -n, --no-change       check everything, and change nothing\n"
    "  -y, --yes             check everything, and repair it\n"
    "  -p, -a, --preen       for boot: check and repair only superblocks and anchors\n"
    "  -f, --force           with -p, check everything\n"
    "  --state DIR           the state directory, if the volume is mounted with state=DIR\n"
    "  --degraded            do without missing devices; a repair gives up their objects\n"
    "  --progress            show progress even when not on a terminal\n"
    "  -v, --verbose         list every problem, and the library's messages\n"
    "  --dump-super          show each device's superblock and anchor\n"
    "  --dump-cluster N      show a cluster: N as in user.ucfs.clusters, or DEVICE_INDEX:N\n"
    "  --probe               print the device's type, UUID and label, for udev\n"
    "  -h, --help\n"
    "  -V, --version\n"
    "\n"
    "Exit status: 0 sound, 1 repaired, 4 problems left, 8 could not check, 16 usage,\n"
    "32 interrupted.\n";

/* As in fsck(8). */
enum status {
    STATUS_SOUND = 0,
    STATUS_REPAIRED = 1,
    STATUS_PROBLEMS_LEFT = 4,
    STATUS_FAILED = 8,
    STATUS_USAGE = 16,
    STATUS_INTERRUPTED = 32,
};

/* Each is its option's code. */
enum mode {
    MODE_ASK = 'r',
    MODE_CHECK = 'n',
    MODE_REPAIR = 'y',
    MODE_PREEN = 'p',
    MODE_DUMP_SUPER = CHAR_MAX + 1,
    MODE_DUMP_CLUSTER,
    MODE_PROBE,
};

enum {
    OPTION_STATE = MODE_PROBE + 1,
    OPTION_DEGRADED,
};

struct request {
    enum mode mode;
    bool force, degraded;
    const char *cluster;
    char **lists; /* of devices; ends with NULL */
};

/* ---- The command line ---- */

static bool take_mode(struct request *request, enum mode mode)
{
    /* A dump changes nothing anyway, so -n may go with one. */
    if (MIN(request->mode, mode) == MODE_CHECK && MAX(request->mode, mode) >= MODE_DUMP_SUPER) {
        request->mode = MAX(request->mode, mode);
        return true;
    }
    if (request->mode != MODE_ASK && request->mode != mode) {
        complain("-n, -p, -y, --probe and the dumps exclude one another; give only one");
        return false;
    }
    request->mode = mode;
    return true;
}

static bool take_state(struct check *check, const char *directory)
{
    check->state = directory;
    if (directory[0] && !strchr(directory, ',') && strlen(directory) < PATH_MAX)
        return true;
    complain("bad state directory '%s'; give the path that state= has at mount", directory);
    return false;
}

static bool take_option(struct request *request, struct check *check, int option, char **argv)
{
    switch (option) {
    case MODE_DUMP_CLUSTER:
        request->cluster = optarg;
        return take_mode(request, option);
    case MODE_CHECK:
    case MODE_REPAIR:
    case MODE_PREEN:
    case MODE_DUMP_SUPER:
    case MODE_PROBE:
        return take_mode(request, option);
    case 'a':
        return take_mode(request, MODE_PREEN);
    case MODE_ASK:
        return true;
    case OPTION_STATE:
        return take_state(check, optarg);
    case OPTION_DEGRADED:
        request->degraded = true;
        return true;
    case 'f':
        request->force = true;
        return true;
    case 'C': /* e2fsck's -C FD */
        check->show_progress = true;
        return true;
    case 'v':
        check->verbose = true;
        return true;
    case 'h':
        fputs(usage, stdout);
        exit(STATUS_SOUND);
    case 'V':
        say("fsck.ucfs %s (format %d)", ucfs_version(), FORMAT_VERSION);
        exit(STATUS_SOUND);
    default:
        complain_of_option(option, argv);
        return false;
    }
}

static bool parse_arguments(int argc, char **argv, struct request *request, struct check *check)
{
    static const struct option options[] = {
        {"no-change", no_argument, NULL, MODE_CHECK},
        {"yes", no_argument, NULL, MODE_REPAIR},
        {"preen", no_argument, NULL, MODE_PREEN},
        {"force", no_argument, NULL, 'f'},
        {"state", required_argument, NULL, OPTION_STATE},
        {"degraded", no_argument, NULL, OPTION_DEGRADED},
        {"progress", no_argument, NULL, 'C'},
        {"verbose", no_argument, NULL, 'v'},
        {"dump-super", no_argument, NULL, MODE_DUMP_SUPER},
        {"dump-cluster", required_argument, NULL, MODE_DUMP_CLUSTER},
        {"probe", no_argument, NULL, MODE_PROBE},
        {"help", no_argument, NULL, 'h'},
        {"version", no_argument, NULL, 'V'},
        {0},
    };

    for (int option; (option = getopt_long(argc, argv, ":nyparfC:vhV", options, NULL)) != -1;)
        if (!take_option(request, check, option, argv))
            return false;
    request->lists = argv + optind;
    if (optind == argc) {
        complain("no device given; name the volume's devices as for mounting");
        return false;
    }
    if (request->mode == MODE_ASK && !isatty(STDIN_FILENO))
        request->mode = MODE_CHECK;
    return true;
}

/* ---- The work ---- */

static void describe_devices(const struct device_set *set)
{
    say("Volume %s%s%s, %s", uuid_words(set->super.uuid).text, set->super.label[0] ? " " : "",
        set->super.label,
        set->anchor.closed ? "cleanly unmounted" : "not cleanly unmounted (a mount recovers it)");
    for (unsigned i = 0; i < set->anchor.member_count; i++) {
        const struct set_member *member = &set->members[i];

        if (member->device)
            say("Device %u: %s, %s%s", i, member->device->path,
                size_words(member->label.super.device_bytes).text,
                member->in_service ? "" : ", new or stale (it joins empty at the next mount)");
        else
            say("Device %u: not given, %s", i, size_words(device_set_member_bytes(set, i)).text);
    }
}

/* At boot. A mount recovers from a crash by itself, and finds damaged objects as it reads them. */
static bool is_brief(const struct request *request)
{
    return request->mode == MODE_PREEN && !request->force;
}

static bool may_repair(const struct request *request)
{
    if (request->mode != MODE_ASK)
        return request->mode != MODE_CHECK;
    return ask(stdout, "Repair?");
}

static int inspect(const struct request *request, struct check *check, bool records,
                   struct ucfs_error *error)
{
    check_labels(check);
    return is_brief(request) ? 0 : check_volume(check, records, error);
}

/* Returns a status, or a negative errno. */
static int check_and_repair(const struct request *request, struct check *check,
                            struct ucfs_error *error)
{
    int err = inspect(request, check, true, error);

    if (err)
        return err;
    if (!check->found.total) {
        say(is_brief(request) ? "Superblocks and anchors are sound." : "No problems found.");
        return STATUS_SOUND;
    }
    problems_summarise(&check->found);
    if (!may_repair(request)) {
        say("Nothing was changed. fsck.ucfs -y repairs this.");
        return STATUS_PROBLEMS_LEFT;
    }
    say("Repairing");
    err = repair(check, error);
    findings_clear(&check->found);
    if (!err)
        err = offline_read_members(&check->set, error);
    if (!err)
        err = inspect(request, check, false, error);
    if (err) {
        complain("%s", error->message);
        return STATUS_PROBLEMS_LEFT | STATUS_FAILED;
    }
    say(check->found.total ? "Some problems are left; see -v." : "Repaired.");
    return STATUS_REPAIRED | (check->found.total ? STATUS_PROBLEMS_LEFT : 0);
}

/* Returns a status, or a negative errno. */
static int perform(const struct request *request, struct check *check, struct ucfs_error *error)
{
    enum mode mode = request->mode;
    bool writes = mode == MODE_ASK || mode == MODE_REPAIR || mode == MODE_PREEN;
    bool lenient = request->degraded || is_brief(request);
    struct device_set *set = &check->set;
    int err = 0;

    for (char **list = request->lists; !err && *list; list++)
        err = device_set_open(set, *list, writes ? DEVICE_WRITE : DEVICE_READ, lenient, error);
    if (!err && mode == MODE_DUMP_SUPER)
        return dump_labels(set, error);
    if (!err)
        err = offline_read_members(set, error);
    if (err)
        return err;
    if (mode == MODE_DUMP_CLUSTER)
        return dump_cluster(set, request->cluster, error);
    if (set->missing && !lenient)
        return FAIL(error, -ENXIO,
                    "the volume has %u devices, and %u are missing; name all, or use --degraded",
                    set->anchor.member_count, set->missing);
    describe_devices(set);
    return check_and_repair(request, check, error);
}

/* Stopping dead is as safe as a power cut. */
static void on_interrupt(int signal)
{
    (void)signal;
    _exit(STATUS_INTERRUPTED);
}

int main(int argc, char **argv)
{
    struct request request = {.mode = MODE_ASK};
    struct check check = {.show_progress = isatty(STDERR_FILENO)};
    struct ucfs_error error;

    if (!parse_arguments(argc, argv, &request, &check))
        return STATUS_USAGE;
    if (request.mode == MODE_PROBE)
        return dump_properties(request.lists[0]) ? STATUS_SOUND : STATUS_FAILED;
    setvbuf(stdout, NULL, _IOLBF, 0);
    signal(SIGINT, on_interrupt);
    signal(SIGTERM, on_interrupt);

    int result = perform(&request, &check, &error);
    if (result < 0)
        complain("%s", error.message);
    findings_clear(&check.found);
    device_set_close(&check.set);
    return result < 0 ? STATUS_FAILED : result;
}
