/* The crash promise, and takeovers. `crashsim -v -t SCENARIO [-k] -s SEED` replays a failure. */
#include "testing.h"
#include "trial.h"

/* Sanitizers make a cut several times dearer, and their builds are there to find other faults. */
static bool is_full_run(void)
{
    return !getenv("UCFS_SANITIZER");
}

/* Passing means little unless the trials reached what they were meant to. */
#define assert_reached(count) assert_true((count) > 0 || !is_full_run())

static struct tally run_plan(struct plan plan, uint64_t cuts)
{
    struct tally tally = {0};
    struct violation violation;

    for (; tally.cuts < (is_full_run() ? cuts : cuts / 8); plan.seed++)
        if (!trial_run(&plan, &tally, &violation))
            fail_msg("%s", violation.message);
    return tally;
}

static struct tally run_trials(enum scenario scenario, uint64_t cuts)
{
    struct tally tally = run_plan((struct plan){.scenario = scenario, .seed = 1}, cuts);

    assert_reached(tally.clusters_cleaned);
    assert_reached(tally.evictions);
    assert_reached(tally.compactions);
    assert_reached(tally.delete_flushes);
    assert_reached(tally.hints_honoured);
    assert_reached(tally.went_back);
    assert_reached(tally.went_missing);
    assert_reached(tally.cuts_in_recovery);
    assert_reached(tally.kills);
    assert_reached(tally.snapshot_kept);
    assert_reached(tally.snapshot_stale);
    assert_reached(tally.rebuilds);
    return tally;
}

TEST(one_disk_keeps_the_promise)
{
    struct tally tally = run_trials(ONE_DISK, 800);

    assert_reached(tally.mid_write);
    assert_reached(tally.enospc);
    assert_reached(tally.cuts_in_close);
}

TEST(several_disks_keep_the_promise)
{
    run_trials(SEVERAL_DISKS, 400);
}

TEST(io_errors_lose_only_whole_unpinned_files)
{
    struct tally tally = run_trials(IO_ERRORS, 400);

    assert_reached(tally.read_errors);
    assert_reached(tally.write_errors);
}

TEST(a_disk_may_fail_go_missing_and_come_back)
{
    struct tally tally = run_trials(FAILING_DISK, 400);

    assert_reached(tally.disk_deaths);
    assert_reached(tally.degraded);
    assert_reached(tally.disk_returns);
    assert_reached(tally.objects_lost);
}

/* Between the power cuts, the volume is killed and taken over. */
static struct tally run_takeovers(enum scenario scenario, uint64_t seed, uint64_t cuts)
{
    struct tally tally =
        run_plan((struct plan){.scenario = scenario, .seed = seed, .takeovers = true}, cuts);

    assert_reached(tally.takeovers_mid_call);
    assert_reached(tally.takeovers - tally.takeovers_mid_call);
    assert_reached(tally.takeovers_dirty);
    assert_reached(tally.takeovers_staged);
    assert_reached(tally.takeovers_tail);
    assert_reached(tally.takeovers_unlinked);
    assert_reached(tally.takeovers_rebuilt);
    assert_reached(tally.takeovers_read_only);
    assert_reached(tally.takeovers_cut);
    assert_reached(tally.went_back);
    return tally;
}

TEST(a_takeover_loses_nothing_and_keeps_the_promise)
{
    struct tally tally = run_takeovers(ONE_DISK, 7, 200);

    assert_reached(tally.takeovers_mid_write);
    assert_reached(tally.takeovers_full);
    assert_reached(tally.enospc);
    assert_reached(tally.fscks);
}

TEST(several_disks_are_taken_over)
{
    assert_reached(run_takeovers(SEVERAL_DISKS, 1, 100).fscks);
}

TEST(takeovers_meet_io_errors)
{
    struct tally tally = run_takeovers(IO_ERRORS, 11, 150);

    assert_reached(tally.write_errors);
    assert_reached(tally.takeovers_refused);
}

TEST(takeovers_meet_a_failing_disk)
{
    assert_reached(run_takeovers(FAILING_DISK, 1, 150).takeovers_degraded);
}

/* The trials of one_disk_keeps_the_promise, on a disk that ignores one kind of flush. */
static void assert_noticed(enum ignored_flush ignored)
{
    struct tally tally = {0};
    struct violation violation;
    struct plan plan = {.scenario = ONE_DISK, .seed = 1, .ignored = ignored};

    for (; trial_run(&plan, &tally, &violation); plan.seed++)
        assert_true(tally.cuts < 2000);
    print_message("after %u cuts: %s\n", (unsigned)tally.cuts, violation.message);
}

TEST(the_check_fails_without_the_flush_before_the_anchor)
{
    assert_noticed(IGNORE_FLUSH_OF_DATA);
}

TEST(the_check_fails_without_the_flush_after_the_anchor)
{
    assert_noticed(IGNORE_FLUSH_OF_ANCHOR);
}
