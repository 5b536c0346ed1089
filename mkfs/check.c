/* The order of the passes, and the checks of the labels and the snapshot. */
#include "check.h"

void check_labels(struct check *check)
{
    const struct device_set *set = &check->set;

    for (const struct set_member *member = set->members;
         member < set->members + set->anchor.member_count; member++) {
        for (unsigned copy = 0; member->device && copy < 2; copy++) {
            const char *end = copy ? "end" : "start";

            if (!member->label.super_sound[copy])
                problem(check, PROBLEM_SUPERBLOCK, "at the %s of %s", end, member->device->path);
            if (!member->label.anchor_sound[copy])
                problem(check, PROBLEM_ANCHOR, "at the %s of %s", end, member->device->path);
        }
    }
}

/* Leaves the volume open on the journal alone, unless part of that is lost. */
static int check_snapshot(struct check *check, struct ucfs_error *error)
{
    struct checker *checker = check->found.checker;
    struct volume_summary summary;

    offline_summarise(checker, &summary);
    if (summary.snapshot_unusable)
        problem(check, PROBLEM_SNAPSHOT_UNUSABLE, "in %s", summary.state_directory);
    else if (summary.rebuilt)
        say("  %s has no snapshot; name another with --state, or let a mount make one",
            summary.state_directory);
    if (!summary.snapshot_in_use || check->found.counts[PROBLEM_JOURNAL_LOST])
        return 0;

    uint64_t from_snapshot = offline_fingerprint(checker);
    offline_close(checker);

    int err = offline_open(checker, OFFLINE_WITHOUT_SNAPSHOT, error);
    if (err || offline_fingerprint(checker) == from_snapshot)
        return err;
    offline_summarise(checker, &summary);
    problem(check, PROBLEM_SNAPSHOT_DIFFERS, "in %s", summary.state_directory);
    return 0;
}

static void describe_use(const struct checker *checker)
{
    struct volume_summary summary;

    offline_summarise(checker, &summary);
    for (const struct member_usage *use = summary.online;
         use < summary.online + summary.online_count; use++)
        say("Device %u: %s in objects; of %u clusters, %u free, %u journal, %u retired", use->index,
            size_words(use->live_bytes).text, use->clusters, use->free, use->journal, use->retired);
    say("Files and directories: %u", summary.files);
}

int check_volume(struct check *check, bool records, struct ucfs_error *error)
{
    const struct offline_hooks hooks = reporting_hooks(check);
    struct checker *checker = offline_new(&check->set, check->state, &hooks);

    ASSERT(!check->found.checker);
    check->found.checker = checker;

    int err = offline_open(checker, 0, error);
    if (err)
        return err;
    say("Checking the journal");
    offline_check_journal(checker);
    say("Checking the snapshot");
    err = check_snapshot(check, error);
    if (err)
        return err;
    if (records) {
        say("Checking the clusters");
        offline_check_records(checker);
    }
    say("Checking files and directories");
    offline_check_tree(checker);
    describe_use(checker);
    return offline_close(checker);
}
