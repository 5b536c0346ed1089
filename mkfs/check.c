/* The order of the passes, and those that take only a few lines. */
#include "check.h"

#include <inttypes.h>

#include "names/embed.h"

/* ---- Opening the volume ---- */

static void on_log(void *context, int priority, const char *message)
{
    const struct check *check = context;

    (void)priority;
    if (check->verbose)
        say("  (%s)", message);
}

static void on_progress(void *context, uint64_t done, uint64_t total)
{
    progress(context, "replaying the journal", done, total);
}

static int64_t never_later(const struct clock *clock)
{
    (void)clock;
    return SECOND;
}

int check_open(struct check *check, unsigned how, struct ucfs_error *error)
{
    /* Recovery stamps the directories it changes, and two read-only openings must agree. */
    static const struct clock stopped = {never_later, never_later};
    const struct ucfs_hooks hooks = {.context = check, .log = on_log, .progress = on_progress};
    struct device *loans[UCFS_DEVICES_MAX];
    struct embedding embedding = {
        .devices = loans,
        .device_count = check->roster.count,
        .clock = how & OPEN_WRITABLE ? &system_clock : &stopped,
        .threadless = true,
    };
    char options[PATH_MAX + 64];

    snprintf(options, sizeof(options), "mem=64M,warm=off,degraded,%s%s%s%s",
             how & OPEN_WRITABLE ? "rw" : "ro", how & OPEN_WITHOUT_SNAPSHOT ? ",rebuild" : "",
             check->state ? ",state=" : "", check->state ? check->state : "");
    roster_lend(&check->roster, loans);

    int err = volume_open(&embedding, options, &hooks, &check->volume, error);
    if (!err)
        check->store = &volume_enter(check->volume)->store;
    return err;
}

int check_close(struct check *check)
{
    volume_leave(&check->volume->cache, 0);

    int err = ucfs_close(check->volume);
    check->volume = NULL;
    check->store = NULL;
    return err;
}

/* ---- The passes ---- */

void check_labels(struct check *check)
{
    const struct roster *roster = &check->roster;

    for (const struct seat *seat = roster->seats;
         seat < roster->seats + roster->anchor.member_count; seat++) {
        for (unsigned copy = 0; seat->device && copy < 2; copy++) {
            const char *end = copy ? "end" : "start";

            if (!seat->label.super_sound[copy])
                problem(check, PROBLEM_SUPERBLOCK, "at the %s of %s", end, seat->device->path);
            if (!seat->label.anchor_sound[copy])
                problem(check, PROBLEM_ANCHOR, "at the %s of %s", end, seat->device->path);
        }
    }
}

/* Leaves the volume open on whichever of the snapshot and the journal is the better witness. */
static int check_snapshot(struct check *check, struct ucfs_error *error)
{
    const struct store *store = check->store;

    if (store->counters.snapshot_errors)
        problem(check, PROBLEM_SNAPSHOT_UNUSABLE, "in %s", store->snapshot.directory);
    else if (store->counters.rebuilds)
        say("  %s has no snapshot; name another with --state, or let a mount make one",
            store->snapshot.directory);
    if (store->snapshot.status == SNAPSHOT_ABSENT || check->found.counts[PROBLEM_JOURNAL_LOST])
        return 0;

    uint64_t from_snapshot = tree_fingerprint(check->store);
    check_close(check);

    int err = check_open(check, OPEN_WITHOUT_SNAPSHOT, error);
    if (!err && tree_fingerprint(check->store) != from_snapshot)
        problem(check, PROBLEM_SNAPSHOT_DIFFERS, "in %s", check->store->snapshot.directory);
    return err;
}

static void describe_use(const struct store *store)
{
    for_each_online (member, store)
        say("Device %u: %s in objects; of %u clusters, %u free, %u journal, %u retired",
            member->index, size_words(member->live_bytes).text, member->cluster_count, member->free,
            member->journal, member->retired);
    say("Files and directories: %u", store->index.count - 1);
}

int check_volume(struct check *check, bool records, struct ucfs_error *error)
{
    int err = check_open(check, 0, error);

    if (err)
        return err;
    say("Checking the journal");
    check_journal(check);
    say("Checking the snapshot");
    err = check_snapshot(check, error);
    if (err)
        return err;
    if (records) {
        say("Checking the clusters");
        check_records(check);
    }
    say("Checking files and directories");
    if (check->store->counters.objects_lost)
        problem(check, PROBLEM_INCOMPLETE, "%" PRIu64 " of them",
                check->store->counters.objects_lost);
    check_tree(check);
    describe_use(check->store);
    return check_close(check);
}
