/* What is stored beside what, and where on the disk. */
#include "fixture.h"

#define SIZE 4000
#define FILLER 1000 /* the first object that is there only to keep others apart */

static void collocate(unsigned page, unsigned part)
{
    assert_int_equal(ucfs_collocate(VOLUME, URL(page), URL(part)), 0);
}

/* Objects 0 to 8, each followed by more than a cluster of others. */
static void put_page_far_apart(bool hint)
{
    for (unsigned n = 0; n < 9; n++) {
        put_object(n, SIZE);
        if (hint && n > 0)
            collocate(0, n);
        put_objects(FILLER + 100 * n, FILLER + 100 * (n + 1), SIZE);
    }
}

TEST(a_hinted_page_costs_one_read)
{
    start("");
    put_page_far_apart(true);
    sync_volume();
    assert_int_equal(counter("hints"), 8);
    assert_int_equal(counter("hints_honoured"), 8);
    remount(COLD);
    assert_int_equal(reads_for_objects(0, 9, SIZE), 1);
    assert_int_equal(counter("prefetch_hits"), 8);
    for (unsigned n = 1; n < 9; n++)
        assert_int_equal(cluster_of_object(n), cluster_of_object(0));

    remount("prefetch=off," COLD);
    assert_int_equal(reads_for_objects(0, 9, SIZE), 9);
}

TEST(a_hint_regroups_objects_that_are_already_on_disk)
{
    start("mem=1M");
    for (unsigned n = 0; n < 9; n++) {
        put_object(n, SIZE);
        put_objects(FILLER + 100 * n, FILLER + 100 * (n + 1), SIZE);
        sync_volume();
    }
    remount(COLD);
    assert_int_equal(reads_for_objects(0, 9, SIZE), 9);

    remount(COLD);
    for (unsigned n = 1; n < 9; n++)
        collocate(0, n);
    pass_seconds(60);
    cut_power_and_reopen(COLD);
    assert_int_equal(reads_for_objects(0, 9, SIZE), 1);
}

TEST(new_parts_for_cold_pages_cause_few_reads)
{
    start("prefetch=off");
    put_objects(0, 200, SIZE);
    remount("prefetch=off," COLD);

    int64_t before = counter("device_reads");
    for (unsigned page = 0; page < 200; page++) {
        put_object(FILLER + page, SIZE);
        collocate(page, FILLER + page);
    }
    sync_volume();
    assert_in_range(counter("hints_honoured"), 10, 20);
    assert_in_range(counter("device_reads") - before, 10, 25);
    assert_objects(FILLER, FILLER + 200, SIZE);
}

TEST(a_hint_outlasts_cleaning)
{
    struct random random = {1};

    start("mem=2M,full=enospc");
    put_page_far_apart(true);
    sync_volume();

    unsigned long first = cluster_of_object(0);
    for (int step = 0; cluster_of_object(0) == first; step++) {
        assert_true(step < 100000);
        put_object(FILLER + random_below(&random, 2200), 10000);
    }
    remount(COLD);
    assert_int_equal(reads_for_objects(0, 9, SIZE), 1);
}

TEST(a_shared_part_is_stored_with_each_page_and_its_copies_die_together)
{
    const unsigned pages = 3, shared = 99;

    start("");
    put_object(shared, SIZE);
    for (unsigned page = 0; page < pages; page++) {
        put_object(page, SIZE);
        collocate(page, shared);
        put_objects(FILLER + 200 * page, FILLER + 200 * (page + 1), SIZE);
        pass_seconds(60);
    }
    assert_true(counter("copy_bytes") >= (int64_t)(pages - 1) * SIZE);
    for (unsigned page = 0; page < pages; page++) {
        remount(COLD);
        assert_int_equal(reads_for_objects(page, page + 1, SIZE), 1);
        assert_int_equal(reads_for_objects(shared, shared + 1, SIZE), 0);
    }

    assert_int_equal(ucfs_put(VOLUME, URL(shared), "newer", 5, 0), 0);
    for (unsigned page = 0; page < pages; page++) {
        remount(COLD);
        assert_object(page, SIZE);
        assert_url_holds(URL(shared), "newer", 5);
    }
    assert_true(counter("copy_bytes") < SIZE);
}

TEST(copies_stay_within_a_budget)
{
    start("");
    put_objects(0, 400, 30000);
    for (unsigned page = 400; page < 1600; page++) {
        put_object(page, 100);
        collocate(page, page % 400);
        if (page % 100 == 0)
            pass_seconds(40);
    }
    sync_volume();
    assert_in_range(counter("copy_bytes"), 1, counter("capacity_bytes") / 8);
    assert_int_equal(counter("evictions"), 0);
}

TEST(parts_that_every_page_shares_are_not_written_beside_each)
{
    char url[64];

    start("");
    put_objects(0, 3, 60000);
    sync_volume();
    for (unsigned page = 0; page < 300; page++) {
        snprintf(url, sizeof(url), "http://site.test/%u", page);
        assert_int_equal(ucfs_put(VOLUME, url, bytes_of(page), 500, 0), 0);
        for (unsigned part = 0; part < 3; part++)
            assert_int_equal(ucfs_collocate(VOLUME, url, URL(part)), 0);
    }
    sync_volume();
    assert_in_range(counter("device_bytes_written"), 1, 4 * MIB);
}

static int64_t reads_for_one_of_twenty_hosts(const char *options)
{
    char url[64];

    start(options);
    for (unsigned n = 0; n < 200; n++) {
        snprintf(url, sizeof(url), "http://site%u.test/%u", n % 20, n);
        assert_int_equal(ucfs_put(VOLUME, url, bytes_of(n), SIZE, 0), 0);
    }
    remount(COLD);

    int64_t before = counter("device_reads");
    for (unsigned n = 7; n < 200; n += 20) {
        snprintf(url, sizeof(url), "http://site7.test/%u", n);
        assert_url_holds(url, bytes_of(n), SIZE);
    }
    return counter("device_reads") - before;
}

TEST(objects_of_one_host_are_read_together)
{
    assert_int_equal(reads_for_one_of_twenty_hosts("grouping=on"), 1);
    assert_true(reads_for_one_of_twenty_hosts("grouping=off") >= 8);
}

TEST(small_objects_reach_the_disk_in_long_writes)
{
    build_machine(1, 256 * MIB, CLUSTER_BYTES);
    open_volume("mem=16M");
    put_objects(0, 5000, SIZE);
    sync_volume();
    assert_true(counter("device_bytes_written") / counter("device_writes") >= (int64_t)(256 * KIB));
}

/* ---- Layout policies ----------------------------------------------------------------------- */

#define BATCH 60 /* objects that nearly fill a cluster */

/*
 * Leaves a used stretch of disk with a gap at its start, reads object BATCH * 12 just beyond the
 * gap, and returns where the next object goes.
 */
static unsigned long next_cluster(const char *options, unsigned long *read, unsigned long *written)
{
    start(options);
    for (unsigned batch = 0; batch < 60; batch++) {
        put_objects(batch * BATCH, (batch + 1) * BATCH, SIZE);
        sync_volume();
    }
    for (unsigned n = 0; n < 12 * BATCH; n++)
        assert_int_equal(ucfs_delete(VOLUME, URL(n)), 0);
    sync_volume();
    *written = cluster_of_object(60 * BATCH - 1);
    *read = cluster_of_object(13 * BATCH);
    assert_int_equal(reads_for_objects(13 * BATCH, 13 * BATCH + 1, SIZE), 1);
    put_objects(10000, 10000 + 2 * BATCH, SIZE);
    sync_volume();
    return cluster_of_object(10000 + BATCH);
}

TEST(layout_policies_choose_where_to_write)
{
    unsigned long read, written, next;

    next = next_cluster("mem=4M,layout=access", &read, &written);
    assert_in_range(next, 0, read);
    next = next_cluster("mem=4M,layout=write", &read, &written);
    assert_in_range(next, written, written + 8);
    next = next_cluster("mem=4M,layout=cyclic", &read, &written);
    assert_in_range(next, written, written + 8);
}
