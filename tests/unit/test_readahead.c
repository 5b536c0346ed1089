/* How much is read for a reader, in how many goes, and in how much RAM. */
#include "downloads.h"
#include "ucfs_host.h"

#define SIZE (24 * MIB)
#define OPTIONS "mem=96M," COLD

static void start_with(struct download *downloads, size_t count, const char *options)
{
    build_machine(1, 320 * MIB, MIB);
    open_volume(OPTIONS);
    for (size_t i = 0; i < count; i++) {
        downloads[i].number = i;
        interleave(store_some, &downloads[i], 1);
    }
    remount(options);
}

TEST(readers_side_by_side_each_get_long_runs_within_their_share)
{
    struct download downloads[8];

    for (unsigned i = 0; i < COUNT_OF(downloads); i++)
        downloads[i] = (struct download){.size = SIZE, .slice = i % 2 ? MIB : 0};
    start_with(downloads, COUNT_OF(downloads), OPTIONS);
    watch_spinning_disk();
    interleave(read_some, downloads, COUNT_OF(downloads));
    assert_true(COUNT_OF(downloads) * SIZE / arm.seeks[READ] > 2 * MIB);
    assert_true(arm.bytes[READ] < COUNT_OF(downloads) * SIZE / 12 * 13);
    assert_true(arm.longest_read <= MIB); /* all that a small read could have to wait for */
    assert_int_equal(counter("read_ahead_unused_bytes"), 0);
}

/* The most that has been read and not yet served, in the second half of a download. */
static int64_t lead(struct download *download)
{
    int64_t most = 0;

    while (read_some(download))
        if (download->at > download->size / 2)
            most = MAX(most, counter("read_ahead_bytes") - counter("bytes_served"));
    return most;
}

TEST(runs_are_as_long_as_the_devices_seeks_call_for)
{
    struct download downloads[2] = {{.size = 4 * SIZE}, {.size = 4 * SIZE}};

    start_with(downloads, 2, OPTIONS);
    watch_spinning_disk();
    assert_in_range(lead(&downloads[0]), 10 * MIB, 18 * MIB);

    remount(OPTIONS);
    watch_flash();
    for (uint64_t at = 0; at < SIZE * 4; at += MIB)
        read_range(&downloads[1], at, 1000);
    remount(OPTIONS);
    for (uint64_t at = 0; at < SIZE * 4; at += MIB)
        read_range(&downloads[1], at, 1000);
    pass_seconds(20);

    int64_t unserved = counter("read_ahead_bytes") - counter("bytes_served");
    assert_in_range(lead(&downloads[0]) - unserved, MIB / 2, 4 * MIB);
}

static uint64_t bytes_for_range(struct download *download, uint64_t first, uint64_t length)
{
    uint64_t before = arm.bytes[READ];

    read_range(download, first, length);
    pass_seconds(20);
    return arm.bytes[READ] - before;
}

TEST(a_range_costs_little_more_than_itself)
{
    struct download downloads[2] = {{.size = 4 * SIZE}, {.size = 4 * SIZE, .slice = MIB}};

    start_with(downloads, 2, OPTIONS);
    for (struct download *download = downloads; download < downloads + 2; download++) {
        watch_spinning_disk(); /* where 2 MiB take about as long as the seek */
        assert_true(bytes_for_range(download, 5 * MIB + 500000, 4096) < 5 * MIB / 2);
        assert_true(bytes_for_range(download, 10 * MIB, MIB) < (download->slice ? 1.2 : 5.5) * MIB);
        assert_true(bytes_for_range(download, 20 * MIB, 16 * MIB) < 24 * MIB);
    }
    watch_flash();
    for (uint64_t at = 40 * MIB; at < SIZE * 4; at += MIB)
        read_range(&downloads[0], at, 1000);
    for (struct download *download = downloads; download < downloads + 2; download++) {
        assert_true(bytes_for_range(download, 7 * MIB + 500000, 4096) < 400 * KIB);
        assert_true(bytes_for_range(download, 13 * MIB, MIB) < 7 * MIB / 4);
    }
}

TEST(its_ram_comes_out_of_mem_and_goes_back_when_the_readers_have_gone)
{
    struct download downloads[4] = {{.size = SIZE}, {.size = SIZE}, {.size = SIZE}, {.size = SIZE}};

    start_with(downloads, 4, "mem=24M," COLD);
    put_objects(0, 3000, 8000);
    sync_volume();
    watch_spinning_disk();
    for (unsigned step = 0; step < 400; step++) {
        read_some(&downloads[step % 4]);
        assert_true(counter("mem_bytes") < 24 * (int64_t)MIB);
    }

    int64_t while_reading = counter("mem_bytes");
    pass_seconds(15);
    assert_true(counter("mem_bytes") <= while_reading - 4 * (int64_t)MIB);
    assert_true(counter("read_ahead_unused_bytes") > 0);
    interleave(read_some, downloads, 4);
}

TEST(more_readers_than_can_be_followed_all_get_their_bytes)
{
    static struct download many[300];

    build_machine(1, 128 * MIB, 32 * KIB);
    open_volume("mem=64M");
    for (unsigned i = 0; i < COUNT_OF(many); i++) {
        many[i] = (struct download){.number = i, .size = 300 * KIB};
        interleave(store_some, &many[i], 1);
    }
    remount("mem=64M," COLD); /* more than there may be cursors */
    interleave(read_some, many, COUNT_OF(many));
    assert_in_range(counter("read_ahead_bytes"), 1, counter("bytes_served") / 10 * 9);
    remount("mem=1M," COLD); /* and than there are buffers */
    interleave(read_some, many, COUNT_OF(many));
}

TEST(what_changes_after_it_was_read_ahead_is_read_as_it_is_now)
{
    static uint8_t expected[NOISE_BYTES];
    uint8_t start[300000];

    build_machine(1, 64 * MIB, MIB);
    open_volume(OPTIONS);
    make_file(UCFS_ROOT, "file", noise(), NOISE_BYTES);
    remount(OPTIONS);

    uint64_t ino = look_up(UCFS_ROOT, "file");
    assert_int_equal(ucfs_read(VOLUME, ino, start, sizeof(start), 0, 0), sizeof(start));
    assert_true(counter("read_ahead_bytes") > (int64_t)MIB);
    truncate_to(ino, 400000);
    truncate_to(ino, NOISE_BYTES);
    memcpy(expected, noise(), 400000);
    memcpy(expected + MIB, noise(), 3 * MIB);
    for (unsigned round = 0; round < 40; round++) { /* until its clusters have been used again */
        assert_int_equal(ucfs_write(VOLUME, ino, noise(), 3 * MIB, MIB), 3 * MIB);
        sync_volume();
    }
    assert_content(ino, expected, NOISE_BYTES);
    assert_int_equal(counter("checksum_errors"), 0);
}

TEST(a_failed_run_loses_nothing_and_damage_loses_only_its_file)
{
    build_machine(1, 64 * MIB, MIB);
    open_volume(OPTIONS);
    put_objects(0, 2, 4 * MIB);
    remount(OPTIONS);
    disk(0)->error_countdown[READ] = 3;
    assert_objects(0, 2, 4 * MIB);
    assert_int_equal(counter("read_errors"), 1);

    const uint8_t *far_in = memmem(disk(0)->cache, 64 * MIB, bytes_of(0) + 5 * MIB / 2, 16);
    assert_non_null(far_in);
    simdisk_damage(disk(0), far_in - disk(0)->cache);
    remount(OPTIONS);
    assert_int_equal(try_object(0, 4 * MIB) + try_object(1, 4 * MIB), -EIO);
    assert_int_equal(counter("objects_lost"), 1);
}

TEST(a_sparse_file_is_not_searched_far_for_its_next_piece)
{
    const uint64_t step = 240ULL * 65408;
    char byte;

    build_machine(1, 64 * MIB, MIB);
    open_volume(OPTIONS);
    uint64_t ino = make(UCFS_ROOT, "sparse", S_IFREG | 0644);
    for (uint64_t i = 1; i < 3000; i++)
        assert_int_equal(ucfs_write(VOLUME, ino, "x", 1, i * step), 1);
    remount(OPTIONS);
    assert_int_equal(ucfs_read(VOLUME, look_up(UCFS_ROOT, "sparse"), &byte, 1, step, 0), 1);
    assert_int_equal(ucfs_read(VOLUME, ino, &byte, 1, 0, 0), 1);
    assert_int_equal(ucfs_read(VOLUME, ino, &byte, 1, 2 * step, 0), 1);
    assert_int_equal(byte, 'x');
    assert_in_range(counter("read_ahead_bytes"), 1, 1000);
}

struct delivery {
    uint8_t bytes[MIB];
    size_t length, lent;
    char buffer[MIB];
};

static void take_delivery(void *context, const struct iovec *parts, int count)
{
    struct delivery *delivery = context;

    delivery->length = 0;
    for (const struct iovec *part = parts; part < parts + count; part++) {
        memcpy(delivery->bytes + delivery->length, part->iov_base, part->iov_len);
        delivery->length += part->iov_len;
        delivery->lent += (uintptr_t)part->iov_base - (uintptr_t)delivery->buffer >= MIB;
    }
}

TEST(the_daemon_gets_lent_and_copied_parts_in_order)
{
    static struct delivery delivery;
    static uint8_t expected[6 * MIB];
    struct host_reader reader = {delivery.buffer, take_delivery, &delivery};
    struct random random = {1};

    build_machine(1, 64 * MIB, MIB);
    open_volume(OPTIONS);
    uint64_t ino = make_file(UCFS_ROOT, "file", noise(), 2 * MIB);
    assert_int_equal(ucfs_write(VOLUME, ino, noise(), 3 * MIB, 3 * MIB), 3 * MIB);
    memcpy(expected, noise(), 2 * MIB);
    memcpy(expected + 3 * MIB, noise(), 3 * MIB);
    remount(OPTIONS);
    assert_int_equal(ucfs_write(VOLUME, ino, noise() + 700000, 10, 700000), 10);
    for (size_t at = 0; at < sizeof(expected); at += delivery.length) {
        size_t size = random_between(&random, 1, random_one_in(&random, 4) ? MIB : 128 * KIB);

        assert_int_equal(host_read(VOLUME, ino, size, at, UCFS_READ_KEPT, &reader), 0);
        assert_int_equal(delivery.length, MIN(size, sizeof(expected) - at));
        assert_true(memcmp(delivery.bytes, expected + at, delivery.length) == 0);
    }
    assert_true(delivery.lent > 20);
}
