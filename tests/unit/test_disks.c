/* Volumes on several disks, of which one fails. */
#include "fixture.h"

#define SIZE 6000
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

TEST(one_bad_sector_does_not_take_a_disk_offline)
{
    build_machine(2, 4 * MIB, 32 * KIB);
    open_volume("");
    put_objects(0, 4000, 300);
    remount(COLD);

    unsigned n = 0;
    while (!find_on_disk(0, n, 0))
        n++;
    disk(0)->unreadable = find_on_disk(0, n, 0);
    assert_in_range(count_survivors(0, 4000, 300), 4000 - 2 * BLOCK_BYTES / 300, 3999);
    assert_int_equal(counter("devices_offline"), 0);
}

TEST(a_restart_does_not_forget_to_copy_the_journal_to_a_disk_that_joined)
{
    build_machine(2, 4 * MIB, 32 * KIB);
    machine->unplugged[1] = true;
    open_volume("degraded");
    assert_int_equal(set_xattr(UCFS_ROOT, "user.ucfs.pin", "1"), 0);
    put_objects(0, 500, 300);
    machine->unplugged[1] = false;
    remount("");
    cut_power_and_reopen("");
    pass_seconds(60);

    close_volume();
    machine->unplugged[0] = true;
    machine_delete_state(machine);
    open_volume("degraded");
    assert_objects(0, 500, 300);
}

TEST(cleaning_a_full_volume_keeps_second_copies_on_other_disks)
{
    const char *options = "mem=1M,full=enospc";
    struct random random = {1};

    build_machine(3, 80 * (32 * KIB), 32 * KIB);
    open_volume(options);
    for (unsigned n = 0; n < 100; n++) {
        put_object(n, 1000);
        pin_object(n);
        put_objects(100 + 3 * n, 103 + 3 * n, SIZE);
        sync_volume();
    }
    for (int step = 0; step < 2000; step++) {
        unsigned n = 100 + random_below(&random, 400);

        ucfs_put(VOLUME, URL(n), bytes_of(n), random_below(&random, 60000), 0);
    }
    assert_true(counter("enospc") > 0);
    for (unsigned lost = 0; lost < 3; lost++) {
        close_volume();
        machine->unplugged[lost] = true;
        open_volume("ro,degraded");
        machine->unplugged[lost] = false;
        assert_objects(0, 100, 1000);
    }
}

static unsigned disks_that_hold(uint64_t ino, unsigned disks)
{
    char text[1024] = "";
    unsigned set = 0;

    assert_true(ucfs_getxattr(VOLUME, ino, "user.ucfs.clusters", text, sizeof(text) - 1) > 0);
    for (char *at = text; *at;)
        set |= 1u << strtoul(at, &at, 10) / (counter("clusters") / disks);
    return __builtin_popcount(set);
}

/* The ends of several files are small enough to share a group. */
TEST(files_that_grow_between_commits_each_stay_on_one_disk)
{
    uint64_t files[12];
    char name[16];

    build_machine(3, 16 * MIB, 64 * KIB);
    open_volume("");
    for (unsigned n = 0; n < COUNT_OF(files); n++) {
        snprintf(name, sizeof(name), "%u", n);
        files[n] = make_file(UCFS_ROOT, name, noise(), 64 * KIB);
        sync_volume();
    }
    for (unsigned n = 0; n < COUNT_OF(files); n++)
        assert_int_equal(ucfs_write(VOLUME, files[n], noise() + 64 * KIB, KIB, 64 * KIB), KIB);
    sync_volume();
    for (unsigned n = 0; n < COUNT_OF(files); n++) {
        assert_int_equal(disks_that_hold(files[n], 3), 1);
        assert_content(files[n], noise(), 65 * KIB);
    }
}
