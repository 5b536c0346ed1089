/* Eviction and cleaning find what they should, on large volumes and among unevictable files. */
#include "fixture.h"

#define SMALL_CLUSTER (32 * KIB)
#define LARGE_CLUSTERS 10000 /* well over the 4,096 that a search samples */
#define SIZE 7900            /* four to a cluster */
#define LARGE_OBJECTS (4 * LARGE_CLUSTERS)

static void start_large(const char *options)
{
    build_machine(1, LARGE_CLUSTERS * SMALL_CLUSTER, SMALL_CLUSTER);
    open_volume(options);
}

static void put_with_upkeep(unsigned first, unsigned end)
{
    for (unsigned n = first; n < end; n++) {
        put_object(n, SIZE);
        if (n % 100 == 0)
            volume_run_background(VOLUME);
    }
}

TEST(the_oldest_go_first_on_a_large_volume)
{
    static const char *const policies[] = {"mem=1M,evict=s3fifo", "mem=1M,evict=lfu"};

    for (size_t i = 0; i < COUNT_OF(policies); i++) {
        start_large(policies[i]);
        put_with_upkeep(0, LARGE_OBJECTS * 11 / 10);

        unsigned evicted = counter("evictions");
        assert_true(evicted > LARGE_OBJECTS / 5);
        assert_int_equal(count_present(0, evicted * 9 / 10), 0);
        assert_int_equal(count_present(evicted * 11 / 10, LARGE_OBJECTS * 11 / 10),
                         LARGE_OBJECTS * 11 / 10 - evicted * 11 / 10);
    }
}

/* The hot clusters are the oldest, and more than a sample. */
TEST(cold_files_are_found_behind_many_hot_ones)
{
    const unsigned hot = LARGE_OBJECTS * 3 / 4;

    if (getenv("UCFS_SANITIZER")) /* a minute, for code that the other tests reach too */
        skip();
    start_large("mem=1M");
    put_with_upkeep(0, hot);
    for (unsigned n = hot; n < 2 * LARGE_OBJECTS; n += LARGE_OBJECTS / 16) {
        assert_objects(0, hot, SIZE);
        put_with_upkeep(n, n + LARGE_OBJECTS / 16);
    }
    assert_int_equal(count_present(0, hot), hot);
}

TEST(the_cleaner_finds_the_emptiest_clusters_of_a_large_volume)
{
    const unsigned objects = LARGE_OBJECTS * 8 / 10;
    const unsigned sparse = objects * 7 / 10; /* from here on three in four go; before it, one */

    start_large("mem=1M,full=enospc");
    put_with_upkeep(0, objects);
    for (unsigned n = 0; n < objects; n++)
        if ((n % 4 == 0) == (n < sparse))
            assert_int_equal(ucfs_delete(VOLUME, URL(n)), 0);
    put_objects(objects, objects + LARGE_OBJECTS * 3 / 10, SIZE);
    assert_true(counter("clusters_cleaned") > LARGE_CLUSTERS / 10);
    assert_true(counter("bytes_moved") < counter("clusters_cleaned") * SIZE * 21 / 20);
}

TEST(a_file_larger_than_the_volume_is_refused_without_reading_it)
{
    uint64_t size = 0;
    ssize_t written;

    start("mem=1M");
    uint64_t ino = make(UCFS_ROOT, "file", S_IFREG | 0644);
    while ((written = ucfs_write(VOLUME, ino, noise(), MIB, size)) > 0)
        size += written;
    assert_int_equal(written, -ENOSPC);
    assert_true(counter("device_bytes_read") < 2 * (int64_t)MIB);
}

/* Gaps between these records fill the clusters about when their bytes reach the limit. */
TEST(a_full_volume_takes_an_object_for_each_that_is_deleted)
{
    static const size_t sizes[] = {5000, 30000, 40000, 700 * KIB};
    struct random random = {1};

    for (size_t i = 0; i < COUNT_OF(sizes); i++) {
        unsigned count = 0;

        start("mem=1M,full=enospc");
        while (ucfs_put(VOLUME, URL(10000 + count), bytes_of(count), sizes[i], 0) == 0)
            count++;
        for (unsigned step = 0; step < 300; step++) {
            unsigned n = 10000 + random_below(&random, count);

            assert_int_equal(ucfs_delete(VOLUME, URL(n)), 0);
            put_object(n, sizes[i]);
        }
        sync_volume();
    }
}

/* ---- Callers with caches of their own ------------------------------------------------------ */

static unsigned requests;

static void count_request(void *context, uint64_t parent, const char *name)
{
    (void)context, (void)parent, (void)name;
    requests++;
}

static uint64_t start_with_a_file_asked_for(void)
{
    build_machine(1, 32 * MIB, CLUSTER_BYTES);
    machine->hooks.reclaim = count_request;
    requests = 0;
    open_volume("once_ttl=100");

    uint64_t ino = make_file(UCFS_ROOT, "file", noise(), SIZE);
    pass_seconds(200);
    assert_int_equal(requests, 1);
    return ino;
}

TEST(a_request_that_is_delivered_late_still_evicts)
{
    uint64_t ino = start_with_a_file_asked_for();

    ucfs_forget(VOLUME, ino, 1);
    assert_false(exists(UCFS_ROOT, "file"));
}

TEST(a_file_that_outlasts_the_request_was_in_use)
{
    uint64_t ino = start_with_a_file_asked_for();

    ucfs_reclaim_done(VOLUME, UCFS_ROOT, "file");
    pass_seconds(1);
    ucfs_forget(VOLUME, ino, 1);
    assert_true(exists(UCFS_ROOT, "file"));
}

TEST(a_file_is_asked_for_again_under_a_new_name)
{
    build_machine(1, 4 * MIB, SMALL_CLUSTER);
    machine->hooks.reclaim = count_request;
    requests = 0;
    open_volume("mem=1M");
    make_file(UCFS_ROOT, "old", noise(), SIZE);
    for (unsigned n = 0; n < 2000; n++) {
        put_object(n, SIZE);
        pass_seconds(1);
        if (n == 1000)
            assert_int_equal(ucfs_rename(VOLUME, UCFS_ROOT, "old", UCFS_ROOT, "new", 0), 0);
    }
    assert_int_equal(requests, 2);
}
