/* Downloads are written in long runs, and stay in them. */
#include "downloads.h"

#define AT_ONCE 4
#define SIZE (12 * MIB)
#define OPTIONS "mem=48M,commit=3600," COLD

static void start_large(void)
{
    build_machine(1, 256 * MIB, MIB);
    open_volume(OPTIONS);
}

static void store_batch(struct download *batch, unsigned first_number, uint64_t slice)
{
    for (unsigned i = 0; i < AT_ONCE; i++)
        batch[i] = (struct download){.number = first_number + i, .size = SIZE, .slice = slice};
    interleave(store_some, batch, AT_ONCE);
}

/* Of the stretches between two seeks, when each is read alone. */
static uint64_t mean_run(struct download *batch, const char *options)
{
    remount(options);
    watch_spinning_disk();
    for (unsigned i = 0; i < AT_ONCE; i++)
        interleave(read_some, &batch[i], 1);
    assert_true(arm.bytes[READ] < AT_ONCE * SIZE / 8 * 9);
    return AT_ONCE * SIZE / arm.seeks[READ];
}

TEST(downloads_that_arrive_together_are_written_without_seeks_and_read_in_runs)
{
    struct download batch[AT_ONCE];

    for (uint64_t slice = 0; slice <= MIB; slice = slice ? 4 * slice : 256 * KIB) {
        start_large();
        watch_spinning_disk();
        store_batch(batch, 0, slice);
        assert_in_range(arm.seeks[WRITE], 1, 8);
        assert_true(arm.bytes[WRITE] < AT_ONCE * SIZE / 8 * 9);
        assert_true(mean_run(batch, OPTIONS) > 3 * MIB / 2); /* of 13 MiB for all four */
    }
}

TEST(runs_stay_long_while_the_volume_turns_over_among_small_objects)
{
    struct download batches[3][AT_ONCE];
    uint64_t when_new = 0;

    start_large();
    for (unsigned round = 0; round < 18; round++) {
        for (unsigned i = 0; round >= 3 && i < AT_ONCE; i++)
            delete_download(&batches[round % 3][i]);
        put_objects(round * 100, round * 100 + 200, 6000);
        store_batch(batches[round % 3], round * AT_ONCE, MIB);
        when_new = round ? when_new : mean_run(batches[0], OPTIONS);
    }
    assert_int_equal(counter("evictions"), 0);
    assert_true(counter("bytes_moved") < counter("bytes_stored") / 20);

    uint64_t when_aged = 0;
    for (unsigned i = 0; i < 3; i++)
        when_aged += mean_run(batches[i], OPTIONS) / 3;
    assert_true(when_aged > when_new / 3 * 2);
}

TEST(a_run_passes_over_small_holes)
{
    struct download download = {.size = SIZE};

    start_large();
    for (unsigned n = 0; n < 180; n++) { /* a cluster each */
        put_object(n, 1000000);
        sync_volume();
    }
    for (unsigned n = 0; n < 180; n++)
        if (n % 2 || (n > 120 && n < 140))
            assert_int_equal(ucfs_delete(VOLUME, URL(n)), 0);
    remount(OPTIONS);
    interleave(store_some, &download, 1);
    remount(OPTIONS);
    watch_spinning_disk();
    interleave(read_some, &download, 1);
    assert_in_range(arm.seeks[READ], 1, 4);
}

/* The search for free clusters in a row gives up after 16,384. */
TEST(a_run_is_written_where_no_free_clusters_adjoin_for_a_long_way)
{
    struct download download = {.size = 4 * MIB};
    const unsigned count = 17000;

    build_machine(1, 640 * MIB, 32 * KIB);
    open_volume("mem=4M");
    for (unsigned n = 0; n < count; n++)
        put_object(n, 32000);
    sync_volume();
    for (unsigned n = 0; n < count; n += 8)
        assert_int_equal(ucfs_delete(VOLUME, URL(n)), 0);
    remount("mem=4M");
    interleave(store_some, &download, 1);
    remount(COLD);
    interleave(read_some, &download, 1);
}

TEST(more_downloads_than_are_compared_all_get_written)
{
    static struct download many[300];

    start_large();
    for (unsigned i = 0; i < COUNT_OF(many); i++)
        many[i] = (struct download){.number = i, .size = 300 * KIB, .slice = 32 * KIB};
    interleave(store_some, many, COUNT_OF(many));
    sync_volume();
    cut_power_and_reopen(OPTIONS);
    interleave(read_some, many, COUNT_OF(many));
}

TEST(downloads_take_little_more_ram_than_other_changes)
{
    struct download batch[16];
    int64_t most = 0;

    build_machine(1, 256 * MIB, MIB);
    open_volume("mem=24M");
    for (unsigned i = 0; i < COUNT_OF(batch); i++)
        batch[i] = (struct download){.number = i, .size = 4 * MIB};
    for (unsigned step = 0; step < 100 * COUNT_OF(batch); step++) {
        store_some(&batch[step % COUNT_OF(batch)]);
        most = MAX(most, counter("dirty_bytes"));
    }
    assert_in_range(most, 6 * MIB, 10 * MIB + 128 * KIB);
}

static uint64_t changed_file;

/* The writer calls this as it lets go of the lock to copy a cluster. */
static void change_the_file(void *context)
{
    uint64_t ino = changed_file;

    (void)context;
    changed_file = 0;
    if (!ino)
        return;
    assert_int_equal(ucfs_write(VOLUME, ino, noise() + 7, 7, 100000), 7);
    truncate_to(ino, 500000);
}

TEST(a_piece_that_changes_while_it_is_copied_keeps_the_change)
{
    static uint8_t expected[500000];

    build_machine(1, 256 * MIB, MIB);
    machine->hooks.blocking = change_the_file;
    open_volume(OPTIONS);
    sync_volume();
    changed_file = make_file(UCFS_ROOT, "file", noise(), 3 * MIB);
    sync_volume();
    assert_int_equal(changed_file, 0);
    assert_true(counter("device_bytes_written") > (int64_t)MIB); /* the first copy, in vain */

    memcpy(expected, noise(), sizeof(expected));
    memcpy(expected + 100000, noise() + 7, 7);
    cut_power_and_reopen(OPTIONS);
    assert_content(look_up(UCFS_ROOT, "file"), expected, sizeof(expected));
}
