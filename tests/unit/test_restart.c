/* Commits, the delete log, the snapshot, and restarting warm. */
#include <unistd.h>

#include "fixture.h"
#include "random.h"

#define SIZE 6000

TEST(a_commit_comes_on_time_and_only_after_a_change)
{
    start("commit=5");
    put_object(1, SIZE);
    pass_seconds(5);
    cut_power_and_reopen("commit=5,warm=off");
    assert_int_equal(count_present(1, 2), 1);

    pass_seconds(10);
    int64_t writes = counter("device_writes");
    pass_seconds(120);
    sync_volume();
    assert_int_equal(counter("device_writes"), writes);
}

TEST(a_commit_writes_only_what_changed)
{
    start("");
    put_objects(0, 3000, SIZE);
    sync_volume();

    int64_t written = counter("device_bytes_written");
    put_object(1, SIZE);
    sync_volume();
    assert_in_range(counter("device_bytes_written") - written, SIZE, 64 * KIB);
}

TEST(a_delete_is_durable_in_two_seconds_without_a_commit)
{
    for (int snapshot = 0; snapshot < 2; snapshot++) {
        start("");
        put_objects(0, 10, SIZE);
        sync_volume();

        int64_t commits = counter("commits");
        put_object(10, SIZE);
        assert_int_equal(ucfs_delete(VOLUME, URL(0)), 0);
        pass_seconds(2);
        assert_int_equal(counter("commits"), commits);
        assert_int_equal(counter("delete_flushes"), 1);

        machine_crash(machine, POWER_CUT);
        if (!snapshot)
            machine_delete_state(machine);
        open_volume("");
        assert_int_equal(count_present(0, 1) + count_present(10, 11), 0);
        assert_objects(1, 10, SIZE);
    }
}

TEST(many_deletes_are_flushed_without_waiting)
{
    start("");
    put_objects(0, 20000, 1);
    sync_volume();
    for (unsigned n = 0; n < 20000; n++)
        assert_int_equal(ucfs_delete(VOLUME, URL(n)), 0);
    volume_run_background(VOLUME);
    cut_power_and_reopen("");
    assert_true(count_present(0, 20000) < 10000);
}

TEST(a_logged_delete_spares_a_later_object_of_the_same_name)
{
    start("");
    put_object(1, 100);
    sync_volume();
    assert_int_equal(ucfs_delete(VOLUME, URL(1)), 0);
    pass_seconds(2);
    cut_power_and_reopen("");
    put_object(1, SIZE);
    sync_volume();
    machine_crash(machine, POWER_CUT);
    machine_delete_state(machine);
    open_volume("");
    assert_object(1, SIZE);
}

static void store_as(uint64_t parent, const char *name, unsigned n)
{
    ucfs_forget(VOLUME, make_file(parent, "temporary", bytes_of(n), SIZE), 1);
    assert_int_equal(ucfs_rename(VOLUME, parent, "temporary", parent, name, 0), 0);
}

/* "a" and "b" are in one directory, "A" and "B" in another. */
static uint64_t directory_of(char name)
{
    uint64_t ino = look_up(UCFS_ROOT, name >= 'a' ? "lower" : "upper");

    ucfs_forget(VOLUME, ino, 1);
    return ino;
}

/* "+a" stores a, "-a" deletes it, and ">ab" renames it to b. */
static void act_out(const char *history)
{
    for (const char *step = history; *step; step += strcspn(step, " "), step += !!*step) {
        uint64_t parent = directory_of(step[1]);
        const char name[] = {step[1], 0};

        if (*step == '+')
            store_as(parent, name, 1);
        else if (*step == '-')
            assert_int_equal(ucfs_unlink(VOLUME, parent, name), 0);
        else
            assert_int_equal(ucfs_rename(VOLUME, parent, name, directory_of(step[2]),
                                         (const char[]){step[2], 0}, 0),
                             0);
    }
}

static void assert_only(const char *names)
{
    for (const char *name = "abAB"; *name; name++) {
        const char text[] = {*name, 0};

        assert_int_equal(exists(directory_of(*name), text), strchr(names, *name) != NULL);
        if (strchr(names, *name))
            assert_int_equal(ucfs_unlink(VOLUME, directory_of(*name), text), 0);
    }
    /* So each delete was counted in the right directory. */
    assert_int_equal(ucfs_rmdir(VOLUME, UCFS_ROOT, "lower"), 0);
    assert_int_equal(ucfs_rmdir(VOLUME, UCFS_ROOT, "upper"), 0);
}

TEST(a_deleted_name_stays_deleted_whatever_its_history)
{
    static const struct {
        const char *history, *left; /* a and A are committed at first */
    } cases[] = {
        {"+a -a", "A"},        {"+a +a +a -a", "A"},  {">ab -b", "A"},     {">aB -B", "A"},
        {">aB >Ba -a", "A"},   {">aA -A", ""},        {">aB +B -B", "A"},  {"+a >aB -B", "A"},
        {"+a -a +a", "A"},     {">ab +b +a -a", "A"}, {">ab +a -a", "aA"}, {"+a +b -b", "aA"},
        {"+a +a +b -b", "aA"}, {">aA +b -b", "aA"},
    };

    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        start("");
        make(UCFS_ROOT, "lower", S_IFDIR | 0755);
        make(UCFS_ROOT, "upper", S_IFDIR | 0755);
        act_out("+a +A");
        sync_volume();
        act_out(cases[i].history);
        pass_seconds(2);
        cut_power_and_reopen("");
        cut_power_and_reopen("");
        assert_only(cases[i].left);
    }
}

TEST(an_object_that_was_put_again_stays_deleted)
{
    start("");
    put_objects(0, 2, SIZE);
    sync_volume();
    put_objects(0, 2, 100);
    assert_int_equal(ucfs_delete(VOLUME, URL(0)), 0);
    pass_seconds(2);
    cut_power_and_reopen("");
    assert_int_equal(try_object(0, SIZE), -ENOENT);
    assert_object(1, SIZE);
}

TEST(an_object_that_a_purge_found_evicted_stays_gone)
{
    start("object_ttl=100");
    put_object(0, SIZE);
    sync_volume();
    while (count_present(0, 1))
        pass_seconds(1);
    assert_int_equal(ucfs_delete(VOLUME, URL(0)), -ENOENT);
    pass_seconds(2);
    cut_power_and_reopen("");
    assert_int_equal(count_present(0, 1), 0);
}

/* ---- The snapshot -------------------------------------------------------------------------- */

static unsigned progress_reports;

static void note_progress(void *context, uint64_t done, uint64_t total)
{
    (void)context;
    progress_reports += done <= total;
}

TEST(a_good_snapshot_spares_reading_the_journal)
{
    start("");
    put_objects(0, 20000, 10);
    remount("warm=off");
    put_object(20000, 10);
    sync_volume();
    cut_power_and_reopen("warm=off");
    assert_int_equal(counter("rebuilds"), 0);
    int64_t with_snapshot = counter("device_bytes_read");

    close_volume();
    machine_delete_state(machine);
    machine->hooks.progress = note_progress;
    open_volume("warm=off");
    assert_int_equal(counter("rebuilds"), 1);
    assert_true(progress_reports > 0);
    assert_true(with_snapshot * 4 < counter("device_bytes_read"));
    assert_objects(0, 20001, 10);
}

/* The segment moves with no commit, so nothing remembers that its old cluster was retired. */
TEST(the_snapshot_follows_a_journal_segment_that_a_failed_write_moved)
{
    start("layout=cyclic,full=enospc");
    put_objects(0, 2, SIZE);
    sync_volume();
    pass_seconds(60);
    assert_int_equal(ucfs_delete(VOLUME, URL(0)), 0);
    disk(0)->error_countdown[WRITE] = 1;
    pass_seconds(2);
    assert_int_equal(counter("write_errors"), 1);
    cut_power_and_reopen("layout=cyclic,full=enospc");

    for (int round = 0; round < 3; round++) /* the last comes round to that cluster */
        put_objects(1, 100, 20 * SIZE);
    remount("");
    assert_objects(1, 100, 20 * SIZE);
}

TEST(another_volumes_snapshot_is_not_believed)
{
    struct saved_state foreign = {0};

    start("");
    put_objects(0, 10, SIZE);
    close_volume();
    machine_save_state(machine, &foreign);
    defer(free, foreign.data);

    start("");
    put_objects(10, 20, SIZE);
    close_volume();
    machine_restore_state(machine, &foreign);
    open_volume("");
    assert_int_equal(count_present(0, 10), 0);
    assert_objects(10, 20, SIZE);
}

static void spoil(struct saved_state *state, struct random *random)
{
    uint8_t *page = state->data + round_down(random_below(random, state->size), 4096);

    switch (random_below(random, 4)) {
    case 0:
        state->size = random_below(random, state->size);
        break;
    case 1:
        memset(page, 0, 4096);
        break;
    case 2:
        memcpy(page + 16, bytes_of(random_below(random, 100)), 4096 - 16);
        break;
    default:
        for (int flips = 0; flips < 8; flips++)
            state->data[random_below(random, state->size)] ^= 1 << random_below(random, 8);
    }
}

TEST(a_damaged_snapshot_never_reaches_the_caller)
{
    struct saved_state saved = {0};
    struct random random = {1};
    int64_t noticed = 0;

    start_small("");
    put_objects(0, 300, 100);
    put_object(300, 500 * KIB);
    for (int round = 0; round < 100; round++) {
        close_volume();
        machine_save_state(machine, &saved);
        spoil(&saved, &random);
        machine_restore_state(machine, &saved);
        open_volume("");
        assert_int_equal(count_listed(), 301);
        assert_objects(0, 300, 100);
        assert_object(300, 500 * KIB);
        put_object(round, 100);
        noticed += counter("rebuilds");
    }
    free(saved.data);
    assert_true(noticed > 20);
}

TEST(service_goes_on_without_a_state_directory)
{
    char options[256];

    start("");
    put_objects(0, 100, SIZE);
    /* Not even root can make a directory through a link that leads nowhere. */
    assert_int_equal(symlink("nowhere", scratch_path("link")), 0);
    snprintf(options, sizeof(options), "state=%s", scratch_path("link/state"));
    remount(options);
    assert_true(machine->warnings > 0);
    assert_true(counter("snapshot_errors") > 0);
    assert_objects(0, 100, SIZE);
    put_objects(100, 200, SIZE);
    remount("");
    assert_objects(0, 200, SIZE);
}

/* ---- Warming ------------------------------------------------------------------------------- */

static void make_first_hundred_popular(void)
{
    start("mem=4M");
    put_objects(0, 3000, SIZE);
    remount("mem=4M");
    for (int round = 0; round < 10; round++) {
        assert_objects(0, 100, SIZE);
        put_object(3000, SIZE);
        pass_seconds(60);
    }
}

TEST(popular_objects_are_read_back_after_any_restart)
{
    for (int crash = 0; crash < 2; crash++) {
        make_first_hundred_popular();
        (crash ? cut_power_and_reopen : remount)("mem=4M");
        assert_int_equal(counter("warmed"), 0); /* the mount does not wait for it */
        pass_seconds(5);
        assert_in_range(counter("warmed"), 100, 700);
        assert_int_equal(reads_for_objects(0, 100, SIZE), 0);
    }
}

TEST(warming_can_be_switched_off)
{
    make_first_hundred_popular();
    remount("mem=4M,warm=off");
    pass_seconds(5);
    assert_int_equal(counter("warmed"), 0);
    assert_true(reads_for_objects(0, 100, SIZE) > 0);
}
