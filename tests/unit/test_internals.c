/* States that the interface cannot reach on demand, or does not show. */
#include "disk/label.h"
#include "fixture.h"
#include "names/volume.h"

#define SIZE 6000

/* As the last disk of several may be left. */
static void leave_free_clusters(uint32_t free_clusters)
{
    struct cluster_table *table = &VOLUME->store.clusters.tables[0];
    for (uint32_t number = 0; table->free > free_clusters; number++) {
        if (table->clusters[number].state == STATE_FREE) {
            table->clusters[number].state = STATE_RETIRED;
            table->free--;
        }
    }
}

static void delete_with_few_free_clusters(uint32_t free_clusters)
{
    start_small("full=enospc");
    put_objects(0, 100, SIZE);
    remount("full=enospc");
    leave_free_clusters(free_clusters);
    for (unsigned n = 0; n < 50; n++)
        assert_int_equal(ucfs_delete(VOLUME, URL(n)), 0);
    sync_volume();
    assert_true(counter("free_clusters") > 0);
    cut_power_and_reopen("rebuild");
    assert_int_equal(count_listed(), 50);
    assert_objects(50, 100, SIZE);
}

TEST(a_volume_mounted_with_no_free_cluster_can_still_commit_deletes)
{
    delete_with_few_free_clusters(0);
}

TEST(with_one_free_cluster_the_journal_makes_do_with_one_copy)
{
    delete_with_few_free_clusters(1);
}

TEST(journal_copies_that_have_to_share_a_disk_are_reported)
{
    build_machine(2, 4 * MIB, 32 * KIB);
    open_volume("");
    sync_volume();
    assert_int_equal(counter("journal_copies_missed"), 0);

    leave_free_clusters(0);
    journal_close_segment(&VOLUME->store.journal);
    put_object(0, SIZE);
    sync_volume();
    assert_int_equal(counter("journal_copies_missed"), 1);
    assert_true(VOLUME->store.journal.compaction.wanted);
}

TEST(one_cluster_to_spare_is_enough_to_clean_the_sparsest)
{
    start_small("full=enospc");
    put_objects(0, 400, SIZE);
    sync_volume();
    for (unsigned n = 0; n < 400; n++)
        if (n % 5)
            assert_int_equal(ucfs_delete(VOLUME, URL(n)), 0);
    sync_volume();
    leave_free_clusters(JOURNAL_HEADROOM + 1);

    put_objects(1000, 1100, SIZE);
    cut_power_and_reopen("rebuild");
    assert_int_equal(count_present(0, 400), 80);
}

TEST(a_disk_that_is_low_on_clusters_is_spared_while_another_has_plenty)
{
    build_machine(2, 4 * MIB, 32 * KIB);
    open_volume("");
    sync_volume();
    leave_free_clusters(JOURNAL_HEADROOM + 4);
    put_objects(0, 150, SIZE);
    sync_volume();
    assert_int_equal(VOLUME->store.clusters.tables[0].live_bytes, 0);
}

static void compact_once(void)
{
    struct store *store = &VOLUME->store;

    store->journal.compaction.wanted = true;
    store->journal.compaction.not_before = 0;
    pass_seconds(60);
}

/* A pass that a crash cuts short leaves such repeats. */
TEST(compaction_keeps_one_of_a_cluster_s_repeated_entries)
{
    start_small("");
    put_object(0, SIZE);
    sync_volume();

    struct store *store = &VOLUME->store;
    for (unsigned repeat = 0; repeat < 3000; repeat++)
        journal_log_cluster(&store->journal, cluster_of_object(0));
    sync_volume();
    compact_once();
    assert_true(counter("compactions") > 0);
    assert_int_equal(store->journal.segments.count, 1);
    cut_power_and_reopen("rebuild");
    assert_object(0, SIZE);
}

TEST(compaction_rests_when_entries_are_longer_than_usual)
{
    const struct store *store;
    char name[16];

    start_small("");
    store = &VOLUME->store;
    for (unsigned n = 0; n < 5000; n++) {
        snprintf(name, sizeof(name), "%x", n);

        struct ucfs_attr attr = {
            .uid = INT32_MAX, .gid = INT32_MAX, .atime = {1, 1}, .mtime = {2, 3}};
        uint64_t ino = make(UCFS_ROOT, name, S_IFREG | 0644);
        unsigned fields = UCFS_SET_UID | UCFS_SET_GID | UCFS_SET_ATIME | UCFS_SET_MTIME;
        assert_int_equal(ucfs_setattr(VOLUME, ino, fields, &attr), 0);
    }
    sync_volume();
    compact_once();
    VOLUME->store.journal.compaction.not_before = 0;
    assert_false(compaction_is_due(&store->journal, true));
    assert_true(journal_budget(&store->journal) >= 3 * store->journal.segments.count * 32 * KIB);
}

TEST(pinning_adds_a_copy_and_leaves_the_first_where_it_is)
{
    start_small("");
    put_object(0, SIZE);
    remount("");

    unsigned long first = cluster_of_object(0);
    pin_object(0);
    sync_volume();
    assert_true(counter("copy_bytes") >= SIZE);
    assert_int_equal(cluster_of_object(0), first);
}

TEST(a_journal_block_damaged_in_both_copies_is_pieced_together)
{
    start_small("");
    put_objects(0, 200, SIZE);
    sync_volume();

    struct segment segment = VOLUME->store.journal.segments.items[0];
    struct superblock super = VOLUME->store.env.super;
    close_volume();
    for (unsigned copy = 0; copy < JOURNAL_COPIES; copy++)
        for (uint32_t block = 0; block < segment.blocks; block++)
            simdisk_damage(disk(0), cluster_offset(&super, segment.clusters[copy]) +
                                        block * BLOCK_BYTES + 100 * (copy + 1));
    open_volume("rebuild");
    assert_true(counter("checksum_errors") >= segment.blocks);
    assert_objects(0, 200, SIZE);
}

/* Small hot objects among large passing ones would each keep a slab from being reused. */
TEST(the_arena_stays_within_mem_and_never_moves_what_is_lent)
{
    const struct arena *arena;
    struct ucfs_object lent;

    start("mem=4M");
    arena = &VOLUME->cache.ram.arena;
    put_object(0, 500);
    assert_int_equal(ucfs_get(VOLUME, URL(0), &lent), 0);
    for (unsigned n = 1; n < 300; n++) {
        put_object(n, 500);
        assert_object(n, 500);
        assert_object(n, 500);
        put_objects(1000 + 4 * n, 1004 + 4 * n, 15000);
        assert_true((arena->busy.count + arena->idle.count) << arena->slab_shift <= 5 * MIB);
    }
    assert_int_equal(reads_for_objects(1, 300, 500), 0);
    assert_memory_equal(lent.data, bytes_of(0), 500);
    ucfs_release(VOLUME, &lent);
}

/* A count in the blob itself would be a cache line that every thread writes. */
TEST(gets_from_a_front_cache_leave_the_blob_alone_and_outlast_the_object)
{
    struct ucfs_object lent[4];

    start("mem=1M");
    put_object(0, SIZE);
    assert_int_equal(ucfs_sync(VOLUME), 0);
    for (unsigned i = 0; i < 3; i++)
        assert_object(0, SIZE);

    struct piece *head = list_first(struct piece, &VOLUME->cache.ram.tiers[TIER_HOT], link);
    unsigned refs = head->blob->refs;
    for (unsigned i = 0; i < 2; i++)
        assert_int_equal(ucfs_get(VOLUME, URL(0), &lent[i]), 0);
    assert_int_equal(head->blob->refs, refs);

    front_expire(&VOLUME->cache.ram);
    for (unsigned i = 2; i < 4; i++)
        assert_int_equal(ucfs_get(VOLUME, URL(0), &lent[i]), 0);
    assert_int_equal(ucfs_delete(VOLUME, URL(0)), 0);
    for (unsigned i = 0; i < 4; i++) {
        put_objects(1 + 200 * i, 201 + 200 * i, SIZE);
        assert_memory_equal(lent[i].data, bytes_of(0), SIZE);
        ucfs_release(VOLUME, &lent[i]);
    }
}

TEST(mounts_cut_short_do_not_let_a_disk_left_behind_win)
{
    struct label label;

    build_machine(2, 4 * MIB, 32 * KIB);
    open_volume("");
    put_objects(0, 100, SIZE);
    close_volume();
    assert_int_equal(label_read(&disk(0)->device, &label, NULL), 0);
    label.anchor.sequence += 1000000; /* as if many mounts had reached only this disk */
    assert_int_equal(label_write_anchor(&disk(0)->device, &label.super, &label.anchor, 0), 0);

    machine->unplugged[0] = true;
    open_volume("degraded");
    put_objects(100, 200, SIZE);
    close_volume();
    machine->unplugged[0] = false;
    for (int mounts = 0; mounts < 2; mounts++) {
        open_volume("");
        assert_objects(100, 200, SIZE);
        assert_in_range(count_present(0, 100), 1, 99);
        close_volume();
    }
}
