/* A real volume with its own threads, under callers that race. Meant for TSan and ASan too. */
#include <stdatomic.h>
#include <unistd.h>

#include "fixture.h"
#include "must.h"

#define WORKERS 4
#define STEPS 2500
#define KEYS 400
#define OBJECT_BYTES_MAX (200 * KIB)

struct worker {
    pthread_t thread;
    struct ucfs *volume;
    struct random random;
    char file_name[16];
    uint8_t buffer[OBJECT_BYTES_MAX];
};

/* Any version of an object can be checked by itself: its size says which bytes it has. */
static const uint8_t *version_bytes(unsigned key, size_t size)
{
    return bytes_of(key) + size;
}

static size_t pick_size(struct random *random)
{
    return 1 + random_below(random, random_one_in(random, 10) ? OBJECT_BYTES_MAX : 20 * KIB);
}

/* A failure here may never repeat, so it says which error it was. */
static void must_return(ssize_t result, size_t expected)
{
    if (result < 0)
        fprintf(stderr, "unexpected: %s\n", strerror((int)-result));
    MUST(result == (ssize_t)expected);
}

static void must_hit_or_miss(int err)
{
    must_return(err == -ENOENT ? 0 : err, 0);
}

static void put_any(struct worker *worker, unsigned key)
{
    size_t size = pick_size(&worker->random);
    const uint8_t *data = version_bytes(key, size);

    must_return((size % 8 ? ucfs_put : ucfs_put_nomem)(worker->volume, URL(key), data, size, 0), 0);
}

static void get_any(struct ucfs *volume, unsigned key)
{
    struct ucfs_object object;
    int err = ucfs_get(volume, URL(key), &object);

    must_hit_or_miss(err);
    if (err)
        return;
    MUST(object.size && memcmp(object.data, version_bytes(key, object.size), object.size) == 0);
    ucfs_release(volume, &object);
}

/* As nginx stores a reply: written in parts under a private name, then renamed into place. */
static void write_and_rename(struct worker *worker, unsigned key)
{
    struct ucfs *volume = worker->volume;
    size_t size = pick_size(&worker->random);
    const uint8_t *data = version_bytes(key, size);
    char name[UCFS_NAME_MAX + 1];
    struct ucfs_attr attr;

    MUST(ucfs_create(volume, UCFS_ROOT, worker->file_name, S_IFREG | 0644, NULL,
                     &(struct ucfs_caller){0}, &attr) == 0);
    for (size_t done = 0, part; done < size; done += part) {
        part = random_between(&worker->random, 1, size - done);
        must_return(ucfs_write(volume, attr.ino, data + done, part, done), part);
    }
    ucfs_url_to_name(URL(key), name);
    MUST(ucfs_rename(volume, UCFS_ROOT, worker->file_name, UCFS_ROOT, name, 0) == 0);
    ucfs_forget(volume, attr.ino, 1);
}

/* Writes back the bytes that it read, so that overwriting races with reading and cleaning. */
static void read_and_rewrite(struct worker *worker, unsigned key)
{
    char name[UCFS_NAME_MAX + 1];
    struct ucfs_attr attr;

    ucfs_url_to_name(URL(key), name);
    int err = ucfs_lookup(worker->volume, UCFS_ROOT, name, &attr);
    must_hit_or_miss(err);
    if (err)
        return;

    size_t offset = random_below(&worker->random, attr.size);
    ssize_t size = (ssize_t)(attr.size - offset), part = size / 2;
    MUST(ucfs_read(worker->volume, attr.ino, worker->buffer, size, offset,
                   key % 2 ? UCFS_READ_KEPT : 0) == size);
    MUST(memcmp(worker->buffer, version_bytes(key, attr.size) + offset, size) == 0);
    must_return(ucfs_write(worker->volume, attr.ino, worker->buffer, part, offset), part);
    if (key < 10)
        MUST(ucfs_setxattr(worker->volume, attr.ino, "user.ucfs.pin", offset % 2 ? "1" : "0", 1, 0,
                           NULL) == 0);
    ucfs_forget(worker->volume, attr.ino, 1);
}

static bool count_entry(void *context, const struct ucfs_dirent *entry)
{
    MUST(entry->name[0]);
    return ++*(unsigned *)context < 100;
}

static void inspect(struct worker *worker)
{
    unsigned entries = 0;
    struct ucfs_space space;

    MUST(ucfs_readdir(worker->volume, UCFS_ROOT, 0, count_entry, &entries) == 0 && entries >= 2);
    MUST(ucfs_getxattr(worker->volume, UCFS_ROOT, "user.ucfs.stats", worker->buffer, 64 * KIB) > 0);
    MUST(ucfs_getxattr(worker->volume, UCFS_ROOT, "user.ucfs.map", worker->buffer, 64 * KIB) > 0);
    ucfs_space(worker->volume, &space);
    MUST(space.free_bytes <= space.total_bytes);
}

static void *work(void *argument)
{
    struct worker *worker = argument;

    for (int step = 0; step < STEPS; step++) {
        unsigned key = random_below(&worker->random, random_one_in(&worker->random, 4) ? 8 : KEYS);
        unsigned choice = random_below(&worker->random, 100);

        if (choice < 25)
            put_any(worker, key);
        else if (choice < 40)
            write_and_rename(worker, key);
        else if (choice < 70)
            get_any(worker->volume, key);
        else if (choice < 85)
            read_and_rewrite(worker, key);
        else if (choice < 91)
            must_hit_or_miss(ucfs_delete(worker->volume, URL(key)));
        else if (choice < 98)
            must_hit_or_miss(ucfs_collocate(worker->volume, URL(key + 1), URL(key)));
        else if (choice < 99)
            inspect(worker);
        else
            must_return(ucfs_sync(worker->volume), 0);
    }
    return NULL;
}

static void race(struct ucfs *volume)
{
    static struct worker workers[WORKERS];

    for (unsigned i = 0; i < WORKERS; i++) {
        workers[i].volume = volume;
        workers[i].random.state = i;
        snprintf(workers[i].file_name, sizeof(workers[i].file_name), "tmp%u", i);
        MUST(pthread_create(&workers[i].thread, NULL, work, &workers[i]) == 0);
    }
    for (unsigned i = 0; i < WORKERS; i++)
        pthread_join(workers[i].thread, NULL);
}

static void check_all(struct ucfs *volume)
{
    for (unsigned key = 0; key < KEYS; key++)
        get_any(volume, key);
}

TEST(callers_race_with_cleaning_and_eviction_on_an_image)
{
    const char *image = scratch_path("image");
    struct ucfs_format_options format = {.cluster_size = 32 * KIB, .image_size = 6 * MIB};
    struct ucfs *volume;
    char options[256];

    snprintf(options, sizeof(options), "mem=1M,commit=1,state=%s", scratch_path("state"));
    assert_int_equal(ucfs_format(&image, 1, &format, NULL), 0);
    assert_int_equal(ucfs_open(image, options, NULL, &volume, NULL), 0);
    race(volume);
    assert_true(ucfs_counter(volume, "evictions") > 0);
    assert_true(ucfs_counter(volume, "clusters_cleaned") > 0);
    assert_true(ucfs_counter(volume, "hits_disk") > 0);
    assert_int_equal(ucfs_counter(volume, "checksum_errors"), 0);
    assert_int_equal(ucfs_close(volume), 0);

    assert_int_equal(ucfs_open(image, options, NULL, &volume, NULL), 0);
    check_all(volume);
    assert_int_equal(ucfs_close(volume), 0);
}

TEST(callers_race_until_the_power_goes_on_several_disks)
{
    build_machine(3, 3 * MIB, 32 * KIB);
    machine->threaded = true;
    open_volume("mem=1M,commit=1");
    race(VOLUME);
    assert_int_equal(counter("objects_lost"), 0);

    volume_abandon(VOLUME);
    VOLUME = NULL;
    cut_power_and_reopen("mem=1M");
    check_all(VOLUME);
    assert_true(count_present(0, KEYS) > 0);
    assert_int_equal(counter("objects_lost"), 0);
}
