/* The RAM cache, and reads that wait for a disk. */
#include <limits.h>
#include <sched.h>
#include <unistd.h>

#include "fixture.h"
#include "must.h"

#define SIZE 10000

static int64_t reads_for_the_hot_set_after_a_scan(const char *options)
{
    start("");
    put_objects(0, 2000, SIZE);
    remount(options);
    for (int round = 0; round < 4; round++)
        assert_objects(0, 100, SIZE);
    assert_objects(100, 2000, SIZE);
    put_objects(2000, 2500, SIZE);
    return reads_for_objects(0, 100, SIZE);
}

TEST(tiers_keep_the_hot_set_through_a_scan)
{
    assert_int_equal(reads_for_the_hot_set_after_a_scan("mem=4M,warm=off"), 0);
    assert_true(counter("hits_hot") >= 100);
    assert_true(reads_for_the_hot_set_after_a_scan("mem=4M,warm=off,tiers=off") > 0);
}

TEST(ram_stays_within_mem_and_unchanged_objects_leave_it_without_a_write)
{
    start("mem=2M");
    for (unsigned n = 0; n < 1500; n++) {
        put_object(n, SIZE);
        assert_true(counter("mem_bytes") <= counter("mem_limit_bytes") + SIZE);
    }
    sync_volume();

    int64_t writes = counter("device_writes");
    for (unsigned n = 0; n < 1500; n++) {
        assert_object(n, SIZE);
        assert_true(counter("mem_bytes") <= counter("mem_limit_bytes") + SIZE);
    }
    assert_true(counter("hits_disk") > 0);
    assert_int_equal(counter("device_writes"), writes);
}

TEST(nomem_and_large_objects_bypass_the_cache)
{
    start("mem=8M");
    put_objects(0, 100, SIZE);
    sync_volume();

    int64_t mem = counter("mem_bytes");
    for (unsigned n = 100; n < 300; n++)
        assert_int_equal(ucfs_put_nomem(VOLUME, URL(n), bytes_of(n), SIZE, 0), 0);
    uint64_t ino = make_file(UCFS_ROOT, "file", noise(), 50000);
    assert_int_equal(set_xattr(ino, "user.ucfs.nomem", "1"), 0);
    put_object(300, 4 * MIB);
    sync_volume();
    assert_true(counter("mem_bytes") < mem + SIZE);

    assert_objects(100, 300, SIZE);
    assert_content(ino, noise(), 50000);
    assert_object(300, 4 * MIB);
    assert_true(counter("mem_bytes") < mem + (int64_t)MIB);
    assert_int_equal(reads_for_objects(0, 100, SIZE), 0);
    assert_int_equal(reads_for_objects(100, 101, SIZE), 1);
}

/* ---- Waiting reads ------------------------------------------------------------------------- */

#define READERS 48
#define READS_IN_FLIGHT 8 /* as in read_queue.c */

/* Holds up the disk's reads, and lets them through in the order that they came. */
static struct {
    _Atomic unsigned arrived, admitted;
    _Atomic unsigned blocked; /* readers that have said they will wait for a disk */
} gate;

static _Thread_local bool yet_to_block;

static void wait_at_gate(struct simdisk *disk, enum request request, uint64_t offset, size_t size)
{
    (void)disk, (void)offset, (void)size;
    if (request == READ)
        for (unsigned place = gate.arrived++; place >= gate.admitted;)
            usleep(1000);
}

static void note_blocking(void *context)
{
    (void)context;
    gate.blocked += yet_to_block;
    yet_to_block = false;
}

/* Ends one read, and waits for the one that takes its place, which has the whole queue to merge. */
static void turn_over_one_read(void)
{
    while (gate.arrived < READS_IN_FLIGHT)
        usleep(1000);
    gate.admitted = 1;
    while (gate.arrived <= READS_IN_FLIGHT)
        usleep(1000);
}

static void *get_object(void *argument)
{
    unsigned n = *(unsigned *)argument;
    struct ucfs_object object;

    yet_to_block = true;
    MUST(ucfs_get(VOLUME, URL(n), &object) == 0);
    MUST(object.size == SIZE && memcmp(object.data, bytes_of(n), SIZE) == 0);
    ucfs_release(VOLUME, &object);
    return NULL;
}

/* The device reads that it takes to serve READERS threads at once, from `objects` neighbours. */
static int64_t reads_for_a_crowd(const char *options, unsigned objects)
{
    pthread_t threads[READERS];
    unsigned numbers[READERS];

    start("");
    put_objects(0, objects, SIZE);
    machine->threaded = true;
    machine->hooks.blocking = note_blocking;
    machine->disks[0].observe = wait_at_gate;
    gate.admitted = UINT_MAX;
    remount(options);
    put_object(1000, SIZE);

    int64_t before = counter("device_reads");
    gate.arrived = gate.admitted = gate.blocked = 0;
    for (unsigned i = 0; i < READERS; i++) {
        numbers[i] = i % objects;
        MUST(pthread_create(&threads[i], NULL, get_object, &numbers[i]) == 0);
        while (gate.blocked <= i)
            usleep(1000);
    }
    get_object(&(unsigned){1000}); /* a hit in RAM waits for none of them */
    if (objects > READS_IN_FLIGHT)
        turn_over_one_read();
    gate.admitted = UINT_MAX;
    for (unsigned i = 0; i < READERS; i++)
        pthread_join(threads[i], NULL);
    return counter("device_reads") - before;
}

TEST(readers_of_one_object_share_one_read)
{
    assert_int_equal(reads_for_a_crowd("warm=off", 1), 1);
}

TEST(waiting_reads_of_neighbours_are_merged)
{
    int64_t reads = reads_for_a_crowd("warm=off,prefetch=off", READERS);

    assert_true(reads < READERS * 2 / 3); /* after the first merge, it is up to the scheduler */
    assert_int_equal(reads + counter("reads_merged"), READERS);
    assert_int_equal(reads_for_a_crowd("warm=off,prefetch=off,lazy_reads=off", READERS), READERS);
}
