/* Flipped bits, failed requests and failed disks. */
#include "disk/format.h"
#include "fixture.h"

#define SIZE 6000
#define COLD "warm=off"

static struct simdisk *disk(unsigned number)
{
    return &machine->disks[number];
}

static void close_volume(void)
{
    assert_int_equal(machine_close(machine), 0);
}

/* Returns how many of the objects are whole. The rest must fail once, and then be misses. */
static unsigned count_survivors(unsigned first, unsigned end, size_t size)
{
    unsigned survivors = 0;

    for (unsigned n = first; n < end; n++) {
        int err = try_object(n, size);

        survivors += !err;
        if (err)
            assert_int_equal(err == -EIO ? try_object(n, size) : err, -ENOENT);
    }
    return survivors;
}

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
    const size_t size = 2000;
    struct random random = {1};

    start("");
    put_objects(0, 12000, size);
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

/* ---- Several disks ------------------------------------------------------------------------- */

#define OBJECTS 1500
#define PINNED 30

static void fill_three_disks(void)
{
    build_machine(3, 16 * MIB, 64 * KIB);
    open_volume("mem=1M");
    make_file(make(UCFS_ROOT, "dir", S_IFDIR | 0755), "swap.state", noise(), 300 * KIB);
    put_objects(0, OBJECTS, SIZE);
    for (unsigned n = 0; n < PINNED; n++)
        pin_object(n);
    remount("mem=1M," COLD);
}

static unsigned assert_two_thirds_remain(void)
{
    unsigned survivors = count_survivors(0, OBJECTS, SIZE);

    assert_in_range(survivors, OBJECTS * 55 / 100, OBJECTS * 78 / 100);
    assert_objects(0, PINNED, SIZE);
    assert_content(look_up(look_up(UCFS_ROOT, "dir"), "swap.state"), noise(), 300 * KIB);
    return survivors;
}

TEST(any_one_of_three_disks_may_die)
{
    for (unsigned dead = 0; dead < 3; dead++) {
        fill_three_disks();
        disk(dead)->dead = true;
        unsigned survivors = assert_two_thirds_remain();
        assert_int_equal(counter("devices_offline"), 1);
        put_objects(OBJECTS, OBJECTS + 500, SIZE);
        close_volume();

        machine->unplugged[dead] = true;
        machine_delete_state(machine);
        open_volume("degraded");
        assert_int_equal(assert_two_thirds_remain(), survivors);
        assert_objects(OBJECTS, OBJECTS + 500, SIZE);
    }
}

TEST(a_stale_disk_comes_back_empty)
{
    fill_three_disks();
    close_volume();
    machine->unplugged[1] = true;
    assert_int_not_equal(machine_open(machine, ""), 0);
    open_volume("degraded");
    for (unsigned n = 0; n < OBJECTS; n++)
        ucfs_delete(VOLUME, URL(n));
    put_objects(0, 100, 10);

    machine->unplugged[1] = false;
    remount("");
    assert_int_equal(counter("devices_offline"), 0);
    assert_objects(0, 100, 10);
    assert_int_equal(count_present(100, OBJECTS), 0);
}

TEST(second_copies_are_made_again_after_a_disk_is_lost)
{
    for (unsigned first = 0; first < 3; first++) {
        fill_three_disks();
        machine->unplugged[first] = true;
        remount("degraded");
        pass_seconds(60);
        machine->unplugged[(first + 1) % 3] = true;
        close_volume();
        machine_delete_state(machine);
        open_volume("degraded");
        assert_objects(0, PINNED, SIZE);
        assert_content(look_up(look_up(UCFS_ROOT, "dir"), "swap.state"), noise(), 300 * KIB);
    }
}

TEST(second_copies_spread_to_a_disk_that_joins_a_full_one)
{
    build_machine(2, 4 * MIB, 32 * KIB);
    machine->unplugged[1] = true;
    open_volume("mem=1M,degraded");
    put_objects(0, PINNED, SIZE);
    for (unsigned n = 0; n < PINNED; n++)
        pin_object(n);
    put_objects(PINNED, OBJECTS, SIZE);

    machine->unplugged[1] = false;
    remount("mem=1M");
    pass_seconds(60);
    close_volume();
    machine->unplugged[0] = true;
    machine_delete_state(machine);
    open_volume("degraded");
    assert_objects(0, PINNED, SIZE);
}

TEST(a_full_volume_goes_on_when_half_of_it_dies)
{
    for (unsigned dead = 0; dead < 2; dead++) {
        build_machine(2, 4 * MIB, 32 * KIB);
        open_volume("mem=1M");
        put_objects(0, 2 * OBJECTS, SIZE);
        disk(dead)->dead = true;
        for (unsigned n = 0; n < 100; n++)
            ucfs_put(VOLUME, URL(n), bytes_of(n), SIZE, 0);
        pass_seconds(5);
        put_objects(0, OBJECTS, SIZE);
        sync_volume();
        assert_object(OBJECTS - 1, SIZE);
    }
}
