/* The shadow's limits and guards, on simulated disks. test_takeover.c has real processes. */
#include <unistd.h>

#include "fixture.h"
#include "names/volume.h"
#include "store/shadow/private.h"

#define SIZE 10000

static void start_shadowed(unsigned disks, const char *options)
{
    build_machine(disks, 32 * MIB, CLUSTER_BYTES);
    machine_add_shadow(machine);
    open_volume(options);
}

/* The test goes on with what it held, and resume(). */
static void take_over(const char *options)
{
    machine_crash(machine, KILL);
    if (machine_take_over(machine, options) != 0)
        fail_msg("%s", machine->error.message);
}

static void resume(void)
{
    assert_int_equal(host_resume(VOLUME, &machine->error), 0);
}

static void restart(const char *options)
{
    take_over(options);
    resume();
}

/* ---- Shadows that are of no use ---- */

static void forbid_writes(struct simdisk *simdisk, enum request request, uint64_t offset,
                          size_t size)
{
    (void)simdisk, (void)offset, (void)size;
    assert_int_equal(request, READ);
}

static void assert_refused(int err)
{
    machine_crash(machine, KILL);
    disk(0)->observe = forbid_writes;
    assert_int_equal(machine_take_over(machine, ""), err);
    disk(0)->observe = NULL;
}

/* Kills the volume, and gives the machine another shadow. Returns the one that it had. */
static int swap_shadow(int other)
{
    int shadow = machine->shadow;

    machine_crash(machine, KILL);
    machine->shadow = other;
    return shadow;
}

TEST(a_shadow_that_was_never_used_is_refused)
{
    start_shadowed(1, "");
    close(swap_shadow(host_new_shadow()));
    assert_refused(-ESTALE);
}

TEST(another_volumes_shadow_is_refused)
{
    start_shadowed(1, "");
    put_object(0, SIZE);

    int other = swap_shadow(-1);
    start_shadowed(1, "");
    close(swap_shadow(other));
    assert_refused(-ESTALE);
}

TEST(a_shadow_from_before_the_last_commit_is_refused)
{
    start_shadowed(1, "");
    put_object(0, SIZE);

    int old = swap_shadow(-1);
    open_volume("");
    put_object(1, SIZE);
    sync_volume();
    swap_shadow(old);
    assert_refused(-ESTALE);
    open_volume("");
    assert_object(1, SIZE);
}

TEST(a_damaged_log_is_refused)
{
    start_shadowed(1, "");

    uint64_t position = shadow_published(machine->shadow);
    put_object(0, SIZE);
    assert_int_equal(pwrite(machine->shadow, "\xff", 1, (off_t)(RING_AT + position)), 1);
    assert_refused(-EBADMSG);
}

/* ---- Failing disks ---- */

TEST(a_failed_flush_gives_the_shadow_up)
{
    start_shadowed(1, "");
    put_object(0, SIZE);
    sync_volume();
    put_object(1, SIZE);
    assert_true(host_can_be_taken_over(VOLUME));
    disk(0)->error_countdown[FLUSH] = 1;
    assert_int_equal(ucfs_sync(VOLUME), -EIO);
    assert_false(host_can_be_taken_over(VOLUME));
    assert_refused(-ESTALE);
    open_volume("");
    assert_object(0, SIZE);
    assert_int_equal(try_object(1, SIZE), -ENOENT);
}

TEST(so_does_one_during_a_takeover)
{
    start_shadowed(1, "mem=1M");
    put_objects(0, 100, SIZE);
    machine_crash(machine, KILL);
    disk(0)->error_countdown[FLUSH] = 1;
    assert_int_equal(machine_take_over(machine, ""), -EIO);
    assert_refused(-ESTALE);
}

TEST(a_disk_that_failed_since_the_last_anchor_stays_offline)
{
    start_shadowed(2, "mem=1M");
    disk(1)->refuses[WRITE] = true;
    put_objects(0, 200, SIZE);
    assert_int_equal(counter("devices_offline"), 1);
    assert_true(VOLUME->store.members.anchor.members[1].online);
    disk(1)->refuses[WRITE] = false;
    restart("");
    assert_int_equal(counter("devices_offline"), 1);
    assert_objects(0, 200, SIZE);
}

TEST(a_staged_cluster_that_a_successor_cannot_write_is_moved)
{
    unsigned count = 0;

    start_shadowed(1, "mem=1M");
    while (list_empty(&VOLUME->store.records.staged))
        put_object(count++, SIZE);
    restart("mem=1M");
    disk(0)->error_countdown[WRITE] = 1;
    sync_volume();
    assert_int_equal(counter("retired_clusters"), 1);
    cut_power_and_reopen(COLD);
    assert_objects(0, count, SIZE);
}

TEST(a_read_only_successor_shows_every_change_and_passes_them_on)
{
    start_shadowed(1, "mem=1M");
    put_objects(0, 110, SIZE);
    disk(0)->observe = forbid_writes;
    restart("ro");
    assert_objects(0, 110, SIZE);
    assert_int_equal(ucfs_delete(VOLUME, URL(0)), -EROFS);
    disk(0)->observe = NULL;
    restart("");
    sync_volume();
    cut_power_and_reopen(COLD);
    assert_objects(0, 110, SIZE);
}

/* ---- The log ---- */

/* With names for an inode that does not exist, which a successor passes over. */
static void fill_log_to(uint64_t position)
{
    char name[UCFS_NAME_MAX];
    struct entry entry = {ENTRY_NAME, .name = {100000, UCFS_ROOT, 0, sizeof(name), name}};
    struct env *env = volume_enter(VOLUME)->env;

    memset(name, 'x', sizeof(name));
    while (env->shadow.end < position)
        shadow_log_entry(&env->shadow, &entry);
    env_unlock(env);
}

static void commit(void)
{
    assert_int_equal(ucfs_setattr(VOLUME, UCFS_ROOT, 0, &(struct ucfs_attr){0}), 0);
    sync_volume();
}

static uint64_t shadow_ram(void)
{
    struct stat status;

    assert_int_equal(fstat(machine->shadow, &status), 0);
    return status.st_blocks * 512;
}

TEST(a_log_past_its_limit_is_refused)
{
    start_shadowed(1, "");
    put_object(0, SIZE);
    fill_log_to(RING_BYTES / 2 - MIB);
    assert_true(host_can_be_taken_over(VOLUME));
    fill_log_to(RING_BYTES / 2 + MIB);
    assert_false(host_can_be_taken_over(VOLUME));
    assert_refused(-ESTALE);
}

TEST(a_commit_makes_such_a_log_whole_again_and_frees_it)
{
    start_shadowed(1, "mem=1M");
    put_object(0, SIZE);
    fill_log_to(RING_BYTES / 2 + MIB);
    sync_volume();
    assert_true(host_can_be_taken_over(VOLUME));
    assert_in_range(shadow_ram(), 0, 4 * MIB);
    put_object(1, SIZE);
    restart("");
    assert_objects(0, 2, SIZE);
}

TEST(the_log_wraps_around_its_ring)
{
    start_shadowed(1, "");
    for (unsigned eighth = 1; eighth <= 8; eighth++) {
        fill_log_to(RING_BYTES / 8 * eighth - 2000);
        commit();
    }
    assert_true(shadow_published(machine->shadow) < RING_BYTES);
    put_objects(0, 100, SIZE);
    assert_true(shadow_published(machine->shadow) > RING_BYTES);
    restart("");
    assert_objects(0, 100, SIZE);
    commit();
    put_object(100, SIZE);
    restart("");
    assert_objects(0, 101, SIZE);
}

/* ---- RAM ---- */

TEST(long_overwriting_takes_no_more_ram)
{
    start_shadowed(1, "mem=1M");

    uint64_t ino = make_file(UCFS_ROOT, "counter", noise(), SIZE);
    for (unsigned n = 0; n < 300000; n++) {
        assert_int_equal(ucfs_write(VOLUME, ino, &n, sizeof(n), 0), sizeof(n));
        if (n % 1000 == 0)
            assert_in_range(shadow_ram(), 0, 8 * MIB);
    }
    assert_true(shadow_published(machine->shadow) > 12 * MIB);
    for (unsigned n = 0; n < 6000; n++) {
        put_object(n % 300, SIZE);
        assert_in_range(shadow_ram(), 0, 8 * MIB);
    }
}

static bool background_awaits_change(void)
{
    struct cache *cache = volume_enter(VOLUME);
    bool awaits = cache->background.asleep && cache->background.awaits_change;

    env_unlock(cache->env);
    return awaits;
}

/* Reserving numbers gives the journal nothing to commit. */
TEST(an_idle_volume_is_woken_to_shorten_its_log)
{
    build_machine(1, 32 * MIB, CLUSTER_BYTES);
    machine->threaded = true;
    machine_add_shadow(machine);
    open_volume("mem=1M");
    while (!background_awaits_change())
        usleep(10000);

    int64_t commits = counter("commits");
    for (uint32_t ino; shadow_published(machine->shadow) < 3 * MIB; host_unreserve(VOLUME, ino))
        assert_int_equal(host_reserve(VOLUME, &ino, 1), 1);
    for (unsigned polls = 0; counter("commits") == commits; polls++) {
        assert_true(polls < 2000);
        usleep(10000);
    }
}

TEST(many_takeovers_take_no_more_ram)
{
    start_shadowed(1, "mem=1M");
    for (unsigned n = 0; n < 100; n++) {
        put_objects(n * 10, n * 10 + 10, SIZE);
        if (n % 3 == 0)
            take_over("mem=1M");
        restart("mem=1M");
        assert_in_range(shadow_ram(), 0, 4 * MIB);
    }
    assert_objects(0, 1000, SIZE);
}

/* One piece stays dirty in each slab, so the arena has to move them, and then reuses the slabs. */
TEST(dirty_pieces_that_the_arena_has_moved_are_found)
{
    start_shadowed(1, "mem=1M");
    for (unsigned n = 0; n < 100; n++) {
        put_object(n, 100);
        for (unsigned again = 0; again < 10; again++)
            put_object(1000, SIZE);
    }
    assert_true(counter("dirty_bytes") > 100 * 100);
    restart("mem=1M");
    assert_objects(0, 100, 100);
}

/* ---- What is held ---- */

TEST(only_unlinked_files_that_are_inherited_stay)
{
    struct ucfs_attr attr;

    start_shadowed(1, "");
    uint64_t kept = make_file(UCFS_ROOT, "kept", bytes_of(0), 20 * SIZE);
    uint64_t dropped = make_file(UCFS_ROOT, "dropped", bytes_of(1), 20 * SIZE);
    assert_int_equal(ucfs_unlink(VOLUME, UCFS_ROOT, "kept"), 0);
    assert_int_equal(ucfs_unlink(VOLUME, UCFS_ROOT, "dropped"), 0);
    sync_volume();
    take_over("");
    host_inherit(VOLUME, kept, 2);
    resume();
    assert_int_equal(ucfs_stat(VOLUME, dropped, &attr), -ESTALE);
    ucfs_forget(VOLUME, kept, 1);
    assert_content(kept, bytes_of(0), 20 * SIZE);
    ucfs_forget(VOLUME, kept, 1);
    assert_int_equal(ucfs_stat(VOLUME, kept, &attr), -ESTALE);
}

TEST(a_lost_file_stands_in_for_an_inode_that_has_gone)
{
    char byte;

    start_shadowed(1, "");
    take_over("");
    host_inherit(VOLUME, 5000, 1);
    resume();
    restart("");
    take_over("");
    host_inherit(VOLUME, 5000, 1);
    resume();
    assert_true(attr_of(5000).lost);
    assert_int_equal(ucfs_read(VOLUME, 5000, &byte, 1, 0, 0), -EIO);
}

TEST(squids_index_stays_exempt_from_pin_max)
{
    start_shadowed(1, "");
    uint64_t index = make_file(UCFS_ROOT, "swap.state", noise(), 20 * SIZE);
    uint64_t other = make_file(UCFS_ROOT, "other", noise(), SIZE);
    assert_int_equal(set_xattr(other, "user.ucfs.pin", "1"), 0);
    sync_volume();
    take_over("pin_max=0," COLD);
    host_inherit(VOLUME, index, 1);
    host_inherit(VOLUME, other, 1);
    resume();
    assert_int_equal(ucfs_write(VOLUME, index, noise(), SIZE, 20 * SIZE), SIZE);
    assert_int_equal(ucfs_write(VOLUME, other, noise(), SIZE, SIZE), -EDQUOT);
}

/* ---- Marks ---- */

static _Atomic uint64_t mark;

static void watch(void)
{
    mark = 0;
    host_watch(&mark);
}

static bool mark_stands(void)
{
    host_watch(NULL);
    return host_settle_mark(machine->shadow, &mark);
}

TEST(only_a_call_that_succeeds_sets_its_mark)
{
    char byte;

    start_shadowed(1, "");
    watch();
    uint64_t ino = make(UCFS_ROOT, "file", S_IFREG | 0644);
    assert_true(mark_stands());
    watch();
    assert_int_equal(ucfs_unlink(VOLUME, UCFS_ROOT, "absent"), -ENOENT);
    assert_false(mark_stands());
    watch();
    assert_int_equal(ucfs_write(VOLUME, ino, "x", 1, UINT64_MAX), -EFBIG);
    assert_false(mark_stands());
    watch();
    assert_int_equal(ucfs_read(VOLUME, UCFS_ROOT, &byte, 1, 0, 0), -EISDIR);
    assert_false(mark_stands());
}

TEST(a_mark_that_was_not_published_is_cleared_for_good)
{
    start_shadowed(1, "");
    mark = shadow_published(machine->shadow) + 1;
    assert_false(mark_stands());
    put_object(0, SIZE);
    assert_false(mark_stands());
}
