/* Flipped bits, failed requests and outages. */
#include "disk/format.h"
#include "fixture.h"

#define SIZE 6000

TEST(a_damaged_object_gives_eio_once_and_its_neighbours_stay)
{
    start("");
    put_objects(0, 100, SIZE);
    remount(COLD);
    simdisk_damage(disk(0), find_on_disk(0, 50, 0) + 1000);

    assert_int_equal(try_object(50, SIZE), -EIO);
    assert_int_equal(try_object(50, SIZE), -ENOENT);
    assert_int_equal(counter("checksum_errors"), 1);
    assert_int_equal(counter("objects_lost"), 1);
    assert_true(machine->warnings > 0);
    remount(COLD);
    assert_int_equal(try_object(50, SIZE), -ENOENT);
    assert_int_equal(count_survivors(0, 100, SIZE), 99);
}

TEST(damage_to_one_piece_takes_the_whole_file)
{
    start("");
    make_file(UCFS_ROOT, "large", bytes_of(1) - 100000, MIB);
    remount(COLD);
    simdisk_damage(disk(0), find_on_disk(0, 1, 0));

    static uint8_t buffer[MIB];
    uint64_t ino = look_up(UCFS_ROOT, "large");
    assert_int_equal(ucfs_read(VOLUME, ino, buffer, MIB, 0, 0), -EIO);
    assert_true(attr_of(ino).lost);
    assert_false(exists(UCFS_ROOT, "large"));
}

TEST(the_cleaner_does_not_launder_damage)
{
    start_small("full=enospc");
    put_objects(0, 400, SIZE);
    remount("full=enospc,mem=1M," COLD);
    simdisk_damage(disk(0), find_on_disk(0, 200, 0));
    for (unsigned round = 0; round < 10; round++)
        for (unsigned n = round % 2; n < 400; n += 2)
            if (n != 200)
                put_object(n, SIZE);
    sync_volume();
    assert_int_not_equal(try_object(200, SIZE), 0);
    assert_int_equal(count_survivors(0, 400, SIZE), 399);
}

TEST(two_hundred_flipped_bits_lose_at_most_four_hundred_objects)
{
    const size_t size = 1500;
    struct random random = {1};

    start("");
    put_objects(0, 12000, size);
    assert_int_equal(counter("evictions"), 0);
    close_volume();
    for (int flips = 0; flips < 200; flips++)
        simdisk_damage(disk(0), random_below(&random, disk(0)->device.size));
    machine_delete_state(machine);
    open_volume(COLD);
    assert_in_range(count_survivors(0, 12000, size), 12000 - 400, 11999);
}

TEST(no_single_block_holds_more_than_its_own_objects)
{
    start_small("");
    uint64_t dir = make(UCFS_ROOT, "dir", S_IFDIR | 0755);
    assert_int_equal(set_xattr(dir, "user.a", "kept"), 0);
    make_file(dir, "swap.state", bytes_of(100), SIZE);
    put_objects(0, 20, SIZE);
    close_volume();

    static const uint8_t zeros[BLOCK_BYTES];
    for (uint64_t at = 0; at < disk(0)->device.size; at += BLOCK_BYTES) {
        if (memcmp(disk(0)->platter + at, zeros, BLOCK_BYTES) == 0)
            continue;
        memset(disk(0)->cache + at, 0, BLOCK_BYTES);
        machine_delete_state(machine);
        open_volume("ro");
        assert_int_equal(count_present(0, 20), 20);
        assert_xattr(look_up(UCFS_ROOT, "dir"), "user.a", "kept");
        assert_content(look_up(dir, "swap.state"), bytes_of(100), SIZE);

        unsigned whole = 0;
        for (unsigned n = 0; n < 20; n++)
            whole += try_object(n, SIZE) == 0;
        assert_in_range(whole, 18, 20);
        close_volume();
        memcpy(disk(0)->cache + at, disk(0)->platter + at, BLOCK_BYTES);
    }
}

TEST(a_pinned_object_has_a_second_copy_and_regains_it)
{
    start("");
    put_objects(0, 10, SIZE);
    sync_volume();
    pin_object(5);
    remount(COLD);
    assert_true(counter("copy_bytes") >= SIZE);

    for (int round = 0; round < 3; round++) {
        uint64_t cluster = (cluster_of_object(5) + 1) * CLUSTER_BYTES;

        memset(disk(0)->cache + cluster, 0, CLUSTER_BYTES);
        memset(disk(0)->platter + cluster, 0, CLUSTER_BYTES);
        assert_object(5, SIZE);
        assert_true(counter("checksum_errors") > 0);
        pass_seconds(5);
        remount(COLD);
    }
}

TEST(a_failed_read_is_counted_and_service_goes_on)
{
    start("");
    put_objects(0, 100, SIZE);
    remount(COLD);
    disk(0)->error_countdown[READ] = 1;
    assert_in_range(count_survivors(0, 100, SIZE), 99, 100);
    assert_int_equal(counter("read_errors"), 1);
}

/* The other anchor may be torn or older, so the one that cannot be read is worth another try. */
TEST(a_failed_read_during_the_mount_loses_nothing)
{
    start_small("");
    put_objects(0, 20, SIZE);
    close_volume();
    simdisk_damage(disk(0), anchor_offset(disk(0)->device.size, 0) + 100);
    for (unsigned nth = 1; nth <= 12; nth++) {
        machine_delete_state(machine);
        disk(0)->error_countdown[READ] = nth;
        open_volume("ro," COLD);
        disk(0)->error_countdown[READ] = 0;
        assert_objects(0, 20, SIZE);
        close_volume();
    }
}

static bool written_again;

static void watch_failed_cluster(struct simdisk *watched, enum request request, uint64_t offset,
                                 size_t size)
{
    uint64_t failed = watched->failed_offset;

    written_again |= request == WRITE && offset <= failed && failed < offset + size;
}

TEST(a_cluster_that_fails_a_write_is_retired_for_good)
{
    start_small("");
    put_objects(0, 3, SIZE);
    disk(0)->error_countdown[WRITE] = 1;
    sync_volume();
    assert_int_equal(counter("write_errors"), 1);
    int64_t retired = counter("retired_clusters");
    assert_true(retired > 0 && machine->warnings > 0);

    disk(0)->observe = watch_failed_cluster;
    cut_power_and_reopen("mem=1M");
    assert_objects(0, 3, SIZE);
    put_objects(3, 3000, SIZE);
    assert_true(counter("compactions") > 0);
    close_volume();
    machine_delete_state(machine);
    open_volume("");
    assert_int_equal(counter("retired_clusters"), retired);
    assert_false(written_again);
}

static void sync_through_a_failure(enum request request, unsigned nth)
{
    start_small("");
    put_objects(0, 20, SIZE);
    sync_volume();
    put_objects(20, 40, SIZE);
    disk(0)->error_countdown[request] = nth;

    bool synced = false;
    for (int attempt = 0; !synced && attempt < 3; attempt++)
        synced = ucfs_sync(VOLUME) == 0;
    disk(0)->error_countdown[request] = 0;
    cut_power_and_reopen("");
    assert_objects(0, synced || count_present(20, 40) ? 40 : 20, SIZE);
}

TEST(no_failed_write_or_flush_makes_sync_lie)
{
    for (unsigned nth = 1; nth <= 8; nth++) {
        sync_through_a_failure(WRITE, nth);
        sync_through_a_failure(FLUSH, 1 + nth % 2);
    }
}

/* ---- Outages of the only disk -------------------------------------------------------------- */

static void rebuild(void)
{
    close_volume();
    machine_delete_state(machine);
    open_volume(COLD);
}

/* Compaction and the snapshot both read the journal, and must not take it for lost. */
TEST(a_read_outage_loses_nothing_whatever_upkeep_was_due)
{
    for (unsigned commits = 0; commits < 24; commits += 2) {
        start_small("");
        put_objects(0, 300, 100);
        remount(COLD);
        put_objects(300, 400, 100);
        assert_int_equal(ucfs_delete(VOLUME, URL(0)), 0);
        for (unsigned i = 0; i <= commits; i++) {
            put_objects(1, 100, 100);
            sync_volume();
        }
        disk(0)->refuses[READ] = true;
        pass_seconds(40);
        assert_true(counter("read_errors") > 0);
        disk(0)->refuses[READ] = false;
        assert_int_equal(count_listed(), 399);

        pass_seconds(40);
        remount(COLD);
        assert_int_equal(count_listed(), 399);
        rebuild();
        assert_int_equal(count_listed(), 399);
        assert_objects(1, 400, 100);
    }
}

TEST(an_object_outlasts_a_read_outage)
{
    start_small("");
    put_object(1, SIZE);
    remount(COLD);
    disk(0)->refuses[READ] = true;
    assert_int_equal(try_object(1, SIZE), -EIO);
    disk(0)->refuses[READ] = false;
    assert_object(1, SIZE);
}

TEST(a_delete_during_a_write_outage_is_flushed_after_it)
{
    for (int synced = 0; synced < 2; synced++) {
        start_small("commit=3600");
        put_objects(0, 2, SIZE);
        sync_volume();
        assert_int_equal(ucfs_delete(VOLUME, URL(0)), 0);
        disk(0)->refuses[WRITE] = true;
        if (synced)
            assert_int_equal(ucfs_sync(VOLUME), -EIO);
        pass_seconds(3);
        disk(0)->refuses[WRITE] = false;
        pass_seconds(2);
        cut_power_and_reopen("");
        assert_int_equal(try_object(0, SIZE), -ENOENT);
        assert_object(1, SIZE);
    }
}

static void refuse_large_writes(struct simdisk *device, enum request request, uint64_t offset,
                                size_t size)
{
    (void)offset;
    device->refuses[WRITE] = request == WRITE && size > 16 * KIB;
}

TEST(a_delete_is_flushed_while_commits_fail)
{
    start("commit=1");
    put_objects(0, 2, SIZE);
    sync_volume();
    put_objects(2, 20, SIZE);
    disk(0)->observe = refuse_large_writes;
    pass_seconds(1);
    assert_int_equal(ucfs_delete(VOLUME, URL(0)), 0);
    pass_seconds(2);
    assert_true(counter("commit_errors") > 1);
    disk(0)->observe = NULL;
    disk(0)->refuses[WRITE] = false;
    cut_power_and_reopen("");
    assert_int_equal(try_object(0, SIZE), -ENOENT);
    assert_object(1, SIZE);
}

/* It keeps its size: LMDB leaks a transaction if it faults while beginning one. */
static void zero_snapshot(void)
{
    struct saved_state saved = {0};

    machine_save_state(machine, &saved);
    assert_true(saved.size > 0);
    memset(saved.data, 0, saved.size);
    machine_restore_state(machine, &saved);
    free(saved.data);
}

static bool ignore_entry(void *context, const struct ucfs_dirent *entry)
{
    (void)context, (void)entry;
    return true;
}

TEST(a_listing_with_neither_snapshot_nor_device_fails_and_later_is_whole)
{
    const char *const options[] = {COLD, COLD ",ro"};

    for (size_t i = 0; i < COUNT_OF(options); i++) {
        start_small("");
        put_objects(0, 500, 100);
        remount(options[i]);
        zero_snapshot();

        disk(0)->refuses[READ] = true;
        for (unsigned tries = 0; tries < 100; tries++)
            assert_int_equal(ucfs_readdir(VOLUME, UCFS_ROOT, 0, ignore_entry, NULL), -EIO);
        pass_seconds(100);
        assert_in_range(counter("rebuilds"), 1, 5);
        disk(0)->refuses[READ] = false;
        pass_seconds(1);
        assert_int_equal(count_listed(), 500);
    }
}

TEST(a_full_volume_recovers_from_a_write_outage)
{
    start_small("mem=1M");
    put_objects(0, 2000, SIZE);
    disk(0)->refuses[WRITE] = true;
    assert_int_equal(ucfs_sync(VOLUME), -EIO);
    for (unsigned n = 0; n < 2000; n += 2)
        ucfs_delete(VOLUME, URL(n));
    pass_seconds(300);

    disk(0)->refuses[WRITE] = false;
    pass_seconds(2);
    put_objects(2000, 3000, SIZE);
    sync_volume();
    cut_power_and_reopen("");
    assert_int_equal(counter("retired_clusters"), 0);
    assert_objects(2990, 3000, SIZE);
}
