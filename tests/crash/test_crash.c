/* The crash promise, over more than 2,000 power cuts. `crashsim -v` replays any failure. */
#include <string.h>

#include "testing.h"
#include "trial.h"

static struct tally run_trials(enum scenario scenario, uint64_t cuts)
{
    struct tally tally = {0};
    struct violation violation;

    for (struct plan plan = {.scenario = scenario, .seed = 1}; tally.cuts < cuts; plan.seed++)
        if (!trial_run(&plan, &tally, &violation))
            fail_msg("%s", violation.message);

    /* Passing means little unless the trials reached all of this. */
    assert_true(tally.clusters_cleaned > 0 && tally.evictions > 0 && tally.compactions > 0);
    assert_true(tally.enospc > 0 && tally.delete_flushes > 0 && tally.hints_honoured > 0);
    assert_true(tally.went_back > 0 && tally.went_missing > 0);
    assert_true(tally.cuts_in_recovery > 0 && tally.kills > 0);
    assert_true(tally.snapshot_kept > 0 && tally.snapshot_stale > 0 && tally.rebuilds > 0);
    return tally;
}

TEST(one_disk_keeps_the_promise)
{
    assert_true(run_trials(ONE_DISK, 1000).mid_write > 0);
}

TEST(several_disks_keep_the_promise)
{
    run_trials(SEVERAL_DISKS, 400);
}

TEST(io_errors_lose_only_whole_unpinned_files)
{
    struct tally tally = run_trials(IO_ERRORS, 400);

    assert_true(tally.read_errors > 0 && tally.write_errors > 0);
}

TEST(a_disk_may_fail_go_missing_and_come_back)
{
    struct tally tally = run_trials(FAILING_DISK, 400);

    assert_true(tally.disk_deaths > 0 && tally.degraded > 0 && tally.disk_returns > 0);
    assert_true(tally.objects_lost > 0);
}

/* The same trials that pass above. */
static void assert_noticed(enum ignored_flush ignored)
{
    struct tally tally = {0};
    struct violation violation;
    struct plan plan = {.scenario = ONE_DISK, .seed = 1, .ignored = ignored};

    for (; trial_run(&plan, &tally, &violation); plan.seed++)
        assert_true(tally.cuts < 500);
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
