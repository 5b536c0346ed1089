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

/* ---- Nobody keeps a slow disk to themselves ---- */

#define LARGE (96 * MIB)
#define RANGES_MAX 1000

static atomic_bool done;
static atomic_uint ranges;
static uint64_t large_file;

static void spin_slowly(struct simdisk *disk, enum request request, uint64_t offset, size_t size)
{
    static _Atomic uint64_t arm;

    (void)disk;
    if (request == READ && !done)
        usleep((offset != arm) * 8000 + 30000 * size / MIB);
    arm = offset + size;
}

static void start_with_slow_disk(void)
{
    build_machine(1, 160 * MIB, MIB);
    open_volume("");
    put_object(0, 4 * MIB);
    large_file = make(UCFS_ROOT, "large", S_IFREG | 0644);
    for (uint64_t at = 0; at < LARGE; at += MIB)
        assert_int_equal(ucfs_write(VOLUME, large_file, noise(), MIB, at), MIB);
    close_volume();
    machine->threaded = true;
    open_volume(COLD);
    done = false;
    disk(0)->observe = spin_slowly;
    look_up(UCFS_ROOT, "large");
}

static void *read_ranges(void *unused)
{
    char buffer[4096];

    for (unsigned n; !done && (n = ranges++) < RANGES_MAX;)
        MUST(ucfs_read(VOLUME, large_file, buffer, sizeof(buffer), LARGE - (n + 1) * 80000ULL, 0) ==
             sizeof(buffer));
    return unused;
}

TEST(a_download_goes_on_among_new_readers)
{
    pthread_t threads[3];

    start_with_slow_disk();
    for (size_t i = 0; i < COUNT_OF(threads); i++)
        MUST(pthread_create(&threads[i], NULL, read_ranges, NULL) == 0);
    assert_object(0, 4 * MIB);

    unsigned meanwhile = ranges;
    done = true;
    for (size_t i = 0; i < COUNT_OF(threads); i++)
        pthread_join(threads[i], NULL);
    assert_true(meanwhile < RANGES_MAX);
}

static void *read_all_at_once(void *buffer)
{
    MUST(ucfs_read(VOLUME, large_file, buffer, LARGE, 0, 0) == LARGE);
    return buffer;
}

TEST(a_commit_does_not_wait_for_the_end_of_a_long_read)
{
    pthread_t thread;
    void *buffer;

    start_with_slow_disk();
    MUST(pthread_create(&thread, NULL, read_all_at_once, malloc(LARGE)) == 0);
    while (!counter("read_ahead_bytes"))
        usleep(1000);
    put_object(1, 2 * MIB);
    sync_volume();

    int64_t read_by_then = counter("read_ahead_bytes");
    done = true;
    pthread_join(thread, &buffer);
    free(buffer);
    assert_true(counter("runs_written") > 0 && read_by_then < (int64_t)LARGE / 2);
}
