/* A full volume: cleaning, eviction, lifetimes and ENOSPC. */
#include "fixture.h"

#define SIZE 10000
#define DISK_OBJECTS ((unsigned)(32 * MIB / SIZE))

static const char *const policies[] = {"mem=1M,evict=s3fifo", "mem=1M,evict=lfu"};

TEST(ten_disks_full_of_objects_leave_what_matters)
{
    for (size_t i = 0; i < COUNT_OF(policies); i++) {
        const unsigned end = 10 * DISK_OBJECTS;

        start(policies[i]);
        uint64_t dir = make(UCFS_ROOT, "dir", S_IFDIR | 0755);
        ucfs_forget(VOLUME, make_file(dir, "swap.state.new", noise(), 100 * KIB), 1);
        ucfs_forget(VOLUME, dir, 1);
        uint64_t held = make_file(UCFS_ROOT, "held", noise(), 100 * KIB);
        put_objects(0, 210, SIZE);
        for (unsigned n = 0; n < 10; n++)
            pin_object(n);

        for (unsigned n = 210; n < end; n++) {
            put_object(n, SIZE);
            assert_object(10 + n % 200, SIZE);
            if (n % 500 == 0)
                pass_seconds(1);
        }
        remount("");
        assert_objects(0, 210, SIZE);
        assert_content(look_up(look_up(UCFS_ROOT, "dir"), "swap.state.new"), noise(), 100 * KIB);
        assert_int_equal(look_up(UCFS_ROOT, "held"), held);
        assert_true(count_present(0, end) >= DISK_OBJECTS * 3 / 4);
    }
}

static void churn(unsigned objects, unsigned steps)
{
    struct random random = {1};

    for (unsigned step = 0; step < steps; step++) {
        put_object(random_below(&random, objects), SIZE);
        if (step % 500 == 0)
            pass_seconds(1);
    }
}

TEST(holes_are_reclaimed_before_anything_is_evicted)
{
    const unsigned objects = DISK_OBJECTS * 3 / 4;

    start("mem=2M");
    put_objects(0, objects, SIZE);
    churn(objects, 3 * objects);
    assert_true(counter("clusters_cleaned") > 0);
    assert_int_equal(counter("evictions"), 0);
    assert_objects(0, objects, SIZE);
}

TEST(an_idle_volume_cleans_ahead_of_need)
{
    start("mem=2M");
    put_objects(0, DISK_OBJECTS * 3 / 4, SIZE);
    sync_volume();
    for (unsigned n = 0; n < DISK_OBJECTS * 3 / 4; n++)
        if (n % 5)
            assert_int_equal(ucfs_delete(VOLUME, URL(n)), 0);
    sync_volume();

    int64_t free_clusters = counter("free_clusters");
    pass_seconds(120);
    assert_true(counter("free_clusters") > free_clusters);
}

TEST(evict_at_sets_how_full_it_gets)
{
    start("mem=1M,evict_at=50");
    put_objects(0, 2 * DISK_OBJECTS, SIZE);
    pass_seconds(5);
    assert_in_range(count_present(0, 2 * DISK_OBJECTS), DISK_OBJECTS * 40 / 100,
                    DISK_OBJECTS * 52 / 100);
}

static unsigned fill_up(unsigned first, size_t size)
{
    unsigned n = first;
    int err;

    while ((err = ucfs_put(VOLUME, URL(n), bytes_of(n), size, 0)) == 0)
        assert_true(++n < 1000000);
    assert_int_equal(err, -ENOSPC);
    assert_int_equal(count_present(n, n + 1), 0);
    return n;
}

TEST(enospc_is_clean_and_deleting_recovers)
{
    static const size_t sizes[] = {0, 300, 5000, 7000, 100 * KIB};

    for (size_t i = 0; i < COUNT_OF(sizes); i++) {
        start_small("mem=1M,full=enospc");
        unsigned count = fill_up(0, sizes[i]);
        assert_true(count * (sizes[i] + 500) > 2 * MIB);
        remount("mem=1M,full=enospc");
        assert_objects(0, count, sizes[i]);

        for (unsigned n = 0; n < count; n += 2)
            assert_int_equal(ucfs_delete(VOLUME, URL(n)), 0);
        assert_in_range(fill_up(count, sizes[i]) - count, count * 4 / 10, count);
        assert_int_equal(counter("evictions"), 0);
        sync_volume();
    }
}

/* Cleaning can gain a little at each step, and lose it again at each commit, for ever. */
TEST(a_full_volume_refuses_without_cleaning_in_vain)
{
    struct random random = {1};

    start_small("mem=1M,full=enospc");
    for (int step = 0; step < 1500; step++) {
        unsigned n = random_below(&random, 400);
        int64_t cleaned = counter("clusters_cleaned");
        int err = ucfs_put(VOLUME, URL(n), bytes_of(n), random_below(&random, 40000), 0);

        assert_true(err == 0 || err == -ENOSPC);
        assert_true(counter("clusters_cleaned") - cleaned < 2 * counter("clusters"));
    }
    assert_true(counter("enospc") > 0);
}

static void delete_all_and_fill_again(unsigned count, size_t size)
{
    for (unsigned n = 0; n < count; n++)
        assert_int_equal(ucfs_delete(VOLUME, URL(n)), 0);
    sync_volume();
    assert_true(fill_up(0, size) > count * 8 / 10);
}

/* Reads are logged too, for warming, and so is every mount. */
TEST(reads_and_remounts_do_not_use_up_a_full_volumes_reserve)
{
    start_small("full=enospc");
    unsigned count = fill_up(0, 200);

    for (unsigned round = 0; round < 260; round++) {
        assert_object(round * 17 % count, 200);
        machine->now += 30 * SECOND;
        pass_seconds(1);
        if (round % 20 == 0)
            remount("full=enospc");
    }
    delete_all_and_fill_again(count, 200);
}

TEST(a_full_volume_accepts_no_more_new_attributes_than_it_can_commit)
{
    build_machine(1, 12 * MIB, 32 * KIB);
    open_volume("full=enospc");
    put_objects(0, 8000, 0);
    unsigned count = fill_up(8000, 7000);

    sync_volume();
    for (unsigned n = 0; n < 8000; n++) {
        struct ucfs_attr attr = {.mode = 0600, .atime = {n, 1}, .mtime = {n, 2}};
        int err = ucfs_setattr(VOLUME, ino_of_object(n),
                               UCFS_SET_MODE | UCFS_SET_ATIME | UCFS_SET_MTIME, &attr);

        assert_true(err == 0 || err == -ENOSPC);
    }
    sync_volume();
    for (unsigned n = 8000; n < count; n++)
        assert_int_equal(ucfs_delete(VOLUME, URL(n)), 0);
    put_object(count, MIB);
}

TEST(an_idle_volume_that_cannot_evict_stops_trying)
{
    start_small("evict_at=30");
    assert_int_equal(set_xattr(UCFS_ROOT, "user.ucfs.pin", "1"), 0);
    put_objects(0, 250, 6000);
    pass_seconds(600);

    int64_t reads = counter("device_reads");
    pass_seconds(100);
    assert_true(counter("device_reads") - reads <= 2 * counter("clusters"));
}

TEST(a_writer_gets_room_even_while_idle_eviction_is_resting)
{
    start_small("evict_at=30");
    assert_int_equal(set_xattr(UCFS_ROOT, "user.ucfs.pin", "1"), 0);
    put_objects(0, 120, 6000);
    assert_int_equal(set_xattr(UCFS_ROOT, "user.ucfs.pin", "0"), 0);
    sync_volume();
    volume_run_background(VOLUME); /* finds nothing that it may evict */

    put_objects(1000, 2000, 6000);
    assert_true(counter("evictions") > 0);
    assert_objects(0, 120, 6000);
}

TEST(a_full_volume_can_still_truncate)
{
    uint64_t size = 0;
    ssize_t written;

    start_small("full=enospc");
    uint64_t ino = make(UCFS_ROOT, "file", S_IFREG | 0644);
    while ((written = ucfs_write(VOLUME, ino, noise() + size, 100000, size)) > 0)
        size += written;
    assert_int_equal(written, -ENOSPC);
    sync_volume();
    assert_content(ino, noise(), size);
    truncate_to(ino, 1000);
    put_object(1, MIB);
}

TEST(a_volume_full_of_pinned_files_says_enospc)
{
    char name[16];
    struct ucfs_attr attr;
    unsigned count = 0;
    ssize_t result;

    start_small("full=evict");
    assert_int_equal(set_xattr(UCFS_ROOT, "user.ucfs.pin", "1"), 0);
    do {
        snprintf(name, sizeof(name), "%u", count);
        result =
            ucfs_create(VOLUME, UCFS_ROOT, name, S_IFREG, NULL, &(struct ucfs_caller){0}, &attr);
        if (result == 0) {
            result = ucfs_write(VOLUME, attr.ino, bytes_of(count), 5000, 0);
            ucfs_forget(VOLUME, attr.ino, 1);
        }
    } while (result == 5000 && ++count < 1000);
    assert_int_equal(result, -ENOSPC);
    remount("");
    assert_true(count > 200);
    while (count--) {
        snprintf(name, sizeof(name), "%u", count);
        assert_content(look_up(UCFS_ROOT, name), bytes_of(count), 5000);
    }
}

/* ---- Callers with caches of their own ------------------------------------------------------ */

static struct {
    unsigned numbers[4096], count;
} reclaims;

static void note_reclaim(void *context, uint64_t parent, const char *name)
{
    (void)context, (void)parent;
    if (reclaims.count < COUNT_OF(reclaims.numbers))
        reclaims.numbers[reclaims.count++] = strtoul(name, NULL, 10);
}

TEST(referenced_files_are_evicted_once_they_are_given_back)
{
    static uint64_t inos[3 * DISK_OBJECTS];

    build_machine(1, 32 * MIB, CLUSTER_BYTES);
    machine->hooks.reclaim = note_reclaim;
    open_volume("mem=1M");
    for (unsigned n = 0; n < COUNT_OF(inos); n++) {
        char name[16];

        snprintf(name, sizeof(name), "%u", n);
        inos[n] = make_file(UCFS_ROOT, name, bytes_of(n), SIZE);
        machine->now += 10 * MILLISECOND;
        volume_run_background(VOLUME);
        while (reclaims.count) {
            unsigned number = reclaims.numbers[--reclaims.count];

            if (number > 0 && inos[number]) { /* file 0 is in use */
                ucfs_forget(VOLUME, inos[number], 1);
                inos[number] = 0;
            }
        }
    }
    assert_true(counter("evictions") >= 2LL * DISK_OBJECTS);
    assert_content(look_up(UCFS_ROOT, "0"), bytes_of(0), SIZE);
}

/* While it waited for that file, nothing else would be evicted. */
TEST(a_file_that_is_not_given_back_is_asked_for_only_once)
{
    build_machine(1, 4 * MIB, 32 * KIB);
    machine->hooks.reclaim = note_reclaim;
    reclaims.count = 0;
    open_volume("mem=1M");
    uint64_t ino = make_file(UCFS_ROOT, "0", noise(), MIB);

    for (unsigned n = 0; n < 600; n++) {
        put_object(n, SIZE);
        pass_seconds(2);
    }
    assert_int_equal(reclaims.count, 1);
    assert_content(ino, noise(), MIB);
}

/* ---- Lifetimes ----------------------------------------------------------------------------- */

/* Objects 0-49 are read all the time and 0-99 at first; 100-199 never, but 199 is pinned. */
static void live_for(const char *options, unsigned seconds)
{
    start(options);
    for (unsigned first = 0; first < 200; first += 50) {
        put_objects(first, first + 50, SIZE);
        sync_volume();
    }
    pin_object(199);
    assert_objects(0, 100, SIZE);
    for (unsigned lived = 0; lived < seconds; lived += 10) {
        pass_seconds(10);
        for (unsigned n = 0; n < 50; n++)
            try_object(n, SIZE);
    }
    assert_object(199, SIZE);
}

TEST(nothing_expires_early_or_by_default)
{
    live_for("once_ttl=300,object_ttl=300,cluster_ttl=300", 280);
    assert_int_equal(count_present(0, 200), 200);
    live_for("", 3000);
    assert_int_equal(count_present(0, 200), 200);
}

TEST(once_ttl_evicts_what_was_never_read)
{
    live_for("once_ttl=300", 600);
    assert_int_equal(count_present(0, 100), 100);
    assert_int_equal(count_present(100, 199), 0);
}

TEST(object_ttl_evicts_even_popular_objects)
{
    live_for("object_ttl=300", 600);
    assert_int_equal(count_present(0, 199), 0);
}

TEST(cluster_ttl_evicts_clusters_that_nobody_reads)
{
    live_for("cluster_ttl=300", 700);
    assert_int_equal(count_present(0, 50), 50);
    assert_true(count_present(50, 199) < 50);
}

TEST(a_read_counts_though_it_skips_the_start_of_the_file)
{
    uint8_t tail[100];

    start("once_ttl=300");
    uint64_t ino = make_file(UCFS_ROOT, "read", noise(), SIZE);
    ucfs_forget(VOLUME, make_file(UCFS_ROOT, "unread", noise(), SIZE), 1);
    assert_int_equal(ucfs_read(VOLUME, ino, tail, sizeof(tail), SIZE - 1, UCFS_READ_KEPT), 1);
    ucfs_forget(VOLUME, ino, 1);
    pass_seconds(600);
    assert_int_equal(counter("evictions"), 1);
    assert_content(look_up(UCFS_ROOT, "read"), noise(), SIZE);
}

static uint64_t expired_ino;

static void note_expiry(void *context, uint64_t ino)
{
    (void)context;
    expired_ino = ino;
}

/* As the kernel does, the caller serves a file from what it wrote, with a stat only when asked. */
static unsigned reclaims_of_a_cached_file(const char *options, bool served)
{
    struct ucfs_attr attr;

    start(options);
    close_volume();
    machine->hooks.reclaim = note_reclaim;
    machine->hooks.expire = note_expiry;
    reclaims.count = 0;
    expired_ino = 0;
    open_volume(options);
    uint64_t ino = make_file(UCFS_ROOT, "0", noise(), 20000);

    for (unsigned second = 0; second < 1000; second++) {
        pass_seconds(1);
        if (served && expired_ino == ino)
            assert_int_equal(ucfs_stat(VOLUME, ino, &attr), 0);
        expired_ino = 0;
    }
    return reclaims.count;
}

TEST(lifetimes_spare_what_the_caller_serves_by_itself)
{
    assert_int_equal(reclaims_of_a_cached_file("once_ttl=300", true), 0);
    assert_int_equal(reclaims_of_a_cached_file("cluster_ttl=300", true), 0);
    assert_int_equal(reclaims_of_a_cached_file("once_ttl=300", false), 1);
    assert_int_equal(reclaims_of_a_cached_file("cluster_ttl=300", false), 1);
}
