/* What pinned files take, and what happens when they take too much. */
#include "fixture.h"

#define SIZE 40000
#define PIN "user.ucfs.pin"

/* Returns 0, or the error of the call that failed. */
static int try_store(uint64_t parent, unsigned n)
{
    struct ucfs_attr attr;
    char name[16];

    snprintf(name, sizeof(name), "%u", n);

    int err = ucfs_create(VOLUME, parent, name, S_IFREG, NULL, NULL, &attr);
    if (err)
        return err;

    ssize_t written = ucfs_write(VOLUME, attr.ino, bytes_of(n), SIZE, 0);
    ucfs_forget(VOLUME, attr.ino, 1);
    return (int)MIN(written, 0);
}

static uint64_t make_pinned_directory(void)
{
    uint64_t ino = make(UCFS_ROOT, "pinned", S_IFDIR | 0755);

    assert_int_equal(set_xattr(ino, PIN, "1"), 0);
    return ino;
}

/* Returns how many files fitted. */
static unsigned fill(uint64_t directory, int refusal)
{
    unsigned n = 0;
    int err;

    while (!(err = try_store(directory, n)))
        n++;
    assert_int_equal(err, refusal);
    return n;
}

TEST(a_volume_full_of_pinned_files_refuses_without_reading)
{
    for (unsigned disks = 1; disks <= 2; disks++) {
        build_machine(disks, 32 * MIB, CLUSTER_BYTES);
        open_volume("mem=1M");
        uint64_t directory = make_pinned_directory();
        unsigned count = fill(directory, -ENOSPC);

        for (int life = 0; life < 2; life++) {
            int64_t reads = counter("device_reads");

            for (unsigned n = 0; n < 20; n++) {
                assert_int_equal(try_store(n % 2 ? directory : UCFS_ROOT, ++count), -ENOSPC);
                pass_seconds(1);
            }
            assert_int_equal(counter("device_reads"), reads);
            remount("mem=1M," COLD);
            while (try_store(directory, ++count) == 0) /* once a mount, cleaning has a try */
                continue;
            pass_seconds(1);
        }
    }
}

TEST(files_that_are_unpinned_can_be_evicted_at_once)
{
    char name[16];

    start("mem=1M");
    uint64_t directory = make_pinned_directory();
    unsigned count = fill(directory, -ENOSPC);

    for (unsigned n = count - 10; n < count; n++) {
        snprintf(name, sizeof(name), "%u", n);

        uint64_t ino = look_up(directory, name);
        assert_int_equal(set_xattr(ino, PIN, "0"), 0);
        ucfs_forget(VOLUME, ino, 1);
    }
    for (unsigned n = 0; n < 100; n++)
        assert_int_equal(try_store(UCFS_ROOT, n), 0);
}

static void assert_pinned_copies(int64_t copies)
{
    assert_in_range(counter("pinned_bytes"), copies * SIZE, copies * (SIZE + 500));
}

TEST(pinned_bytes_follows_every_way_in_and_out)
{
    start("");
    put_objects(0, 10, SIZE);
    assert_pinned_copies(0);
    pin_object(0); /* in RAM */
    assert_pinned_copies(2);
    sync_volume();
    pin_object(1); /* on disk */
    uint64_t directory = make_pinned_directory();
    assert_int_equal(try_store(directory, 2), 0);
    assert_int_equal(try_store(UCFS_ROOT, 3), 0);
    assert_int_equal(ucfs_rename(VOLUME, UCFS_ROOT, "3", UCFS_ROOT, "swap.state", 0), 0);
    sync_volume();
    assert_pinned_copies(8);

    cut_power_and_reopen("");
    assert_pinned_copies(8);
    assert_int_equal(set_xattr(ino_of_object(0), PIN, "0"), 0);
    assert_int_equal(ucfs_delete(VOLUME, URL(1)), 0);
    assert_int_equal(ucfs_unlink(VOLUME, directory, "2"), 0);
    assert_int_equal(ucfs_unlink(VOLUME, UCFS_ROOT, "swap.state"), 0);
    assert_pinned_copies(0);
}

static void assert_pins_take_about(int64_t percent)
{
    sync_volume();
    assert_in_range(counter("pinned_bytes"), counter("capacity_bytes") * (percent - 2) / 100,
                    counter("capacity_bytes") * percent / 100);
}

TEST(pin_max_bounds_pins_that_are_set_and_inherited)
{
    unsigned n = 0;

    start("mem=1M,pin_max=20");
    put_objects(0, 300, SIZE);
    sync_volume();
    while (set_xattr(ino_of_object(n), PIN, "1") == 0)
        n++;
    assert_int_equal(set_xattr(ino_of_object(n), PIN, "1"), -EDQUOT);
    assert_int_equal(ucfs_getxattr(VOLUME, ino_of_object(n), PIN, NULL, 0), -ENODATA);
    assert_int_equal(set_xattr(ino_of_object(0), PIN, "1"), 0);
    assert_pins_take_about(20);

    start("mem=1M,pin_max=50"); /* of which second copies get 15 */
    fill(make_pinned_directory(), -EDQUOT);
    assert_pins_take_about(50);
    assert_int_equal(counter("pins_refused"), 1);
    put_objects(0, 2000, SIZE);
}

TEST(a_put_past_pin_max_is_refused_at_once_and_keeps_the_old_object)
{
    start("pin_max=10");
    assert_int_equal(set_xattr(UCFS_ROOT, PIN, "1"), 0);
    put_object(0, SIZE);
    assert_int_equal(ucfs_put(VOLUME, URL(0), noise(), 2 * MIB, 0), -EDQUOT);
    assert_int_equal(counter("bytes_stored"), SIZE);
    assert_object(0, SIZE);
}

TEST(pins_over_a_new_limit_stay_and_squid_goes_on)
{
    start("");
    uint64_t directory = make_pinned_directory();
    assert_int_equal(try_store(directory, 0), 0);
    make_file(UCFS_ROOT, "swap.state", noise(), SIZE);
    remount("pin_max=0");

    uint64_t ino = look_up(directory, "0");
    assert_content(ino, bytes_of(0), SIZE);
    assert_int_equal(ucfs_write(VOLUME, ino, "over", 4, 100), 4);
    assert_int_equal(ucfs_write(VOLUME, ino, "more", 4, SIZE), -EDQUOT);
    assert_int_equal(set_xattr(ino, "user.note", "more"), -EDQUOT);
    assert_int_equal(ucfs_write(VOLUME, look_up(UCFS_ROOT, "swap.state"), "more", 4, SIZE), 4);
    make_file(directory, "swap.state.new", noise(), SIZE);
    assert_int_equal(ucfs_check_options("pin_max=101", NULL), -EINVAL);
}

TEST(neither_holes_nor_a_borrowed_name_lead_past_pin_max)
{
    start("pin_max=5");
    uint64_t ino = make(make_pinned_directory(), "sparse", S_IFREG | 0644);
    truncate_to(ino, 20 * MIB);
    for (size_t size = 1; size <= SIZE; size += SIZE - 1)
        for (uint64_t at = 0; at < 20 * MIB; at += 64 * KIB)
            ucfs_write(VOLUME, ino, noise(), size, at);
    assert_pins_take_about(5);

    make_file(UCFS_ROOT, "swap.state", noise(), MIB);
    assert_int_equal(ucfs_rename(VOLUME, UCFS_ROOT, "swap.state", UCFS_ROOT, "mine", 0), -EDQUOT);
}

TEST(a_file_that_was_past_the_budget_for_copies_gets_one_when_there_is_room)
{
    start("");
    put_objects(0, 200, SIZE);
    for (unsigned n = 0; n < 200; n++) {
        pin_object(n);
        sync_volume();
    }
    assert_true(counter("copies_missed") > 0);
    for (unsigned n = 0; n < 150; n++)
        assert_int_equal(ucfs_delete(VOLUME, URL(n)), 0);

    /* That is background work, which a sync does not wait for. */
    put_object(200, 100);
    pin_object(200);
    sync_volume();
    assert_in_range(counter("copy_bytes"), 100, SIZE);
    pass_seconds(2);
    assert_true(counter("copy_bytes") >= 50LL * SIZE);
}

TEST(files_pinned_during_a_read_outage_get_their_copies_after_it)
{
    start("");
    put_objects(0, 10, SIZE);
    remount(COLD);
    for (unsigned n = 0; n < 10; n++)
        pin_object(n);
    disk(0)->refuses[READ] = true;
    pass_seconds(1);
    disk(0)->refuses[READ] = false;
    pass_seconds(1);
    assert_true(counter("copy_bytes") >= 10LL * SIZE);
}

TEST(pinning_charges_for_xattrs)
{
    for (int cold = 0; cold < 2; cold++) {
        start("pin_max=1");
        put_objects(0, 10, 0);
        for (unsigned n = 0; n < 10; n++)
            assert_int_equal(
                ucfs_setxattr(VOLUME, ino_of_object(n), "user.a", noise(), 60000, 0, NULL), 0);
        if (cold)
            remount("pin_max=1," COLD);
        for (unsigned n = 0; n < 10; n++)
            assert_int_equal(set_xattr(ino_of_object(n), PIN, "1"), n < 2 ? 0 : -EDQUOT);
        sync_volume();
        assert_true(counter("pinned_bytes") <= counter("capacity_bytes") / 100);
    }
}

TEST(a_hint_may_not_grow_a_pinned_page_past_the_limit)
{
    start("");
    put_objects(0, 3, 100);
    pin_object(0);
    remount("pin_max=0");
    assert_int_equal(ucfs_collocate(VOLUME, URL(0), URL(1)), -EDQUOT);
    assert_int_equal(ucfs_collocate(VOLUME, URL(2), URL(1)), 0);
}

TEST(names_urls_and_directories_xattrs_are_charged_too)
{
    char url[2000] = "http://a/";

    start("");
    uint64_t directory = make(UCFS_ROOT, "directory", S_IFDIR | 0755);
    assert_int_equal(set_xattr(directory, "user.a", "value"), 0);
    assert_int_equal(set_xattr(make(UCFS_ROOT, "ab", S_IFREG), PIN, "1"), 0);
    remount("pin_max=0");
    assert_int_equal(set_xattr(directory, PIN, "1"), -EDQUOT);
    assert_int_equal(ucfs_rename(VOLUME, UCFS_ROOT, "ab", UCFS_ROOT, "abc", 0), -EDQUOT);
    assert_int_equal(ucfs_rename(VOLUME, UCFS_ROOT, "ab", UCFS_ROOT, "a", 0), 0);

    remount("pin_max=1");
    assert_int_equal(set_xattr(UCFS_ROOT, PIN, "1"), 0);
    memset(url + strlen(url), 'x', sizeof(url) - 1 - strlen(url));
    for (unsigned n = 0; ucfs_put(VOLUME, url, NULL, 0, 0) == 0; n++) {
        assert_true(counter("pinned_bytes") <= counter("capacity_bytes") / 100);
        url[20 + n] = 'y';
    }
    assert_true(counter("pinned_bytes") > counter("capacity_bytes") / 200);
}
