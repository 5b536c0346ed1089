/* The crash promise, over 2,000 power cuts. `crashsim -v -t SCENARIO -s SEED` replays a failure. */
#include "testing.h"
#include "trial.h"

/* Sanitizers make a cut several times dearer, and their builds are there to find other faults. */
static bool is_full_run(void)
{
    return !getenv("UCFS_SANITIZER");
}

/* Passing means little unless the trials reached what they were meant to. */
#define assert_reached(count) assert_true((count) > 0 || !is_full_run())

static struct tally run_trials(enum scenario scenario, uint64_t cuts)
{
    struct plan plan = {.scenario = scenario, .seed = 1};
    struct tally tally = {0};
    struct violation violation;

    for (; tally.cuts < (is_full_run() ? cuts : cuts / 8); plan.seed++)
        if (!trial_run(&plan, &tally, &violation))
            fail_msg("%s", violation.message);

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
