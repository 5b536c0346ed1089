/* Large files, read ahead and written in runs by the volume's threads, under callers that race. */
#include <unistd.h>

#include "fixture.h"
#include "must.h"
#include "ucfs_host.h"

#define WORKERS 6
#define STEPS 60
#define KEYS 24
#define SIZE_MAX_BYTES (3 * MIB)
#define REQUEST_MAX (40 * KIB)

struct worker {
    pthread_t thread;
    struct random random;
    const uint8_t *expected;
    char buffer[REQUEST_MAX];
};

/* Any version of a file can be checked by itself: its size says which bytes it has. */
static const uint8_t *version_bytes(size_t size)
{
    return noise() + size;
}

static void check_parts(void *context, const struct iovec *parts, int count)
{
    struct worker *worker = context;

    for (const struct iovec *part = parts; part < parts + count; part++) {
        MUST(memcmp(part->iov_base, worker->expected, part->iov_len) == 0);
        worker->expected += part->iov_len;
    }
}

/* From anywhere, and perhaps not to the end. Now and then it writes back what is there. */
static void stream(struct worker *worker, const struct ucfs_attr *attr)
{
    struct host_reader reader = {worker->buffer, check_parts, worker};
    const uint8_t *bytes = version_bytes(attr->size);
    uint64_t at = random_one_in(&worker->random, 3) ? random_below(&worker->random, attr->size) : 0;

    while (at < attr->size && !random_one_in(&worker->random, 300)) {
        size_t size = random_between(&worker->random, 1, MIN(REQUEST_MAX, attr->size - at));

        worker->expected = bytes + at;
        MUST(host_read(VOLUME, attr->ino, size, at, UCFS_READ_KEPT, &reader) == 0);
        MUST(worker->expected == bytes + at + size);
        if (random_one_in(&worker->random, 20))
            MUST(ucfs_write(VOLUME, attr->ino, bytes + at, size, at) == (ssize_t)size);
        at += size;
    }
}

static void *work(void *argument)
{
    struct worker *worker = argument;
    char name[UCFS_NAME_MAX + 1];
    struct ucfs_attr attr;

    for (int step = 0; step < STEPS; step++) {
        unsigned key = random_below(&worker->random, random_one_in(&worker->random, 2) ? 2 : KEYS);
        size_t size = random_between(&worker->random, 1, SIZE_MAX_BYTES);

        ucfs_url_to_name(URL(key), name);
        if (random_one_in(&worker->random, 4) || ucfs_lookup(VOLUME, UCFS_ROOT, name, &attr)) {
            MUST(ucfs_put(VOLUME, URL(key), version_bytes(size), size, 0) == 0);
            continue;
        }
        stream(worker, &attr);
        ucfs_forget(VOLUME, attr.ino, 1);
    }
    return NULL;
}

static void race(unsigned disks, void (*observe)(struct simdisk *, enum request, uint64_t, size_t))
{
    static struct worker workers[WORKERS];

    build_machine(disks, 48 * MIB / disks, 128 * KIB);
    machine->threaded = true;
    for (unsigned i = 0; i < disks; i++)
        disk(i)->observe = observe;
    open_volume("mem=4M,commit=1,evict_at=60");
    for (unsigned i = 0; i < WORKERS; i++) {
        workers[i].random.state = i;
        MUST(pthread_create(&workers[i].thread, NULL, work, &workers[i]) == 0);
    }
    for (unsigned i = 0; i < WORKERS; i++)
        pthread_join(workers[i].thread, NULL);
    assert_true(counter("read_ahead_bytes") > 0 && counter("runs_written") > 0);
    assert_true(counter("evictions") > 0);
    assert_int_equal(counter("checksum_errors"), 0);
}

TEST(on_a_fast_disk_where_readers_help_themselves)
{
    race(1, NULL);
}

static void seek_slowly(struct simdisk *disk, enum request request, uint64_t offset, size_t size)
{
    static _Thread_local uint64_t arm;

    (void)disk;
    if (request == READ && offset != arm)
        usleep(1500);
    arm = offset + size;
}

TEST(on_slow_disks_where_runs_take_turns)
{
    race(2, seek_slowly);
}
