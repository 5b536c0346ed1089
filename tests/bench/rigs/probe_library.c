#include <inttypes.h>
#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <ucfs.h>

#include "rigs/probe.h"
#include "workload/content.h"
#include "workload/util.h"

enum {
    THREADS_MAX = 64,
    GETS_BETWEEN_CLOCK_READS = 256
};

static void must(int result, const char *what)
{
    if (result < 0)
        die("%s: %s", what, strerror(-result));
}

static struct ucfs *open_volume(const char *devices, const char *options)
{
    struct ucfs *volume;
    struct ucfs_error error;

    if (ucfs_open(devices, options, NULL, &volume, &error) != 0)
        die("%s", error.message);
    return volume;
}

static void put_numbered(struct ucfs *volume, uint64_t number, size_t size)
{
    char url[PROBE_URL_SIZE], body[PROBE_OBJECT_SIZE];

    numbered_url(number, url);
    body_fill(body, size, number);
    must(ucfs_put(volume, url, body, size, 0), url);
}

/* Stores COUNT objects, then replaces OVERWRITES of them at random, which leaves holes. */
void probe_fill(char **arguments)
{
    uint64_t first = parse_count("FIRST", arguments[2], 0, PROBE_OBJECTS_MAX);
    uint64_t count = parse_count("COUNT", arguments[3], 1, PROBE_OBJECTS_MAX);
    size_t size = parse_count("SIZE", arguments[4], 0, PROBE_OBJECT_SIZE);
    uint64_t overwrites = parse_count("OVERWRITES", arguments[5], 0, PROBE_OBJECTS_MAX);
    struct ucfs *volume = open_volume(arguments[0], arguments[1]);
    uint64_t random = first;
    int64_t start = now_ns();

    for (uint64_t i = 0; i < count; i++)
        put_numbered(volume, first + i, size);
    for (uint64_t i = 0; count && i < overwrites; i++)
        put_numbered(volume, first + next_random(&random) % count, size);
    must(ucfs_close(volume), "closing");
    printf("{\"put_us\": %f}\n", (double)(now_ns() - start) / MICROSECOND / (count + overwrites));
}

struct getter {
    pthread_t thread;
    struct ucfs *volume;
    char (*urls)[PROBE_URL_SIZE];
    uint64_t count, seed, gets;
    int64_t deadline;
};

static void *get_at_random(void *argument)
{
    struct getter *getter = argument;
    uint64_t random = getter->seed, gets = 0;
    struct ucfs_object object;

    for (; gets % GETS_BETWEEN_CLOCK_READS || now_ns() < getter->deadline; gets++) {
        uint64_t number = next_random(&random) % getter->count;

        must(ucfs_get(getter->volume, getter->urls[number], &object), getter->urls[number]);
        if (object.size != PROBE_OBJECT_SIZE || !body_matches(object.data, sizeof number, number))
            die("%s has the wrong bytes", getter->urls[number]);
        ucfs_release(getter->volume, &object);
    }
    getter->gets = gets;
    return NULL;
}

/* Two gets at once have the same address only if neither is a copy. */
static bool lends_without_copying(struct ucfs *volume, const char *url)
{
    struct ucfs_object one, other;

    must(ucfs_get(volume, url, &one), url);
    must(ucfs_get(volume, url, &other), url);

    bool same = one.data == other.data;

    ucfs_release(volume, &one);
    ucfs_release(volume, &other);
    return same;
}

/* Only the first word of each object is looked at, so this is the library's time alone. */
void probe_ram_gets(char **arguments)
{
    uint64_t count = parse_count("COUNT", arguments[2], 1, PROBE_OBJECTS_MAX), gets = 0, copies = 0;
    uint64_t threads = parse_count("THREADS", arguments[3], 1, THREADS_MAX);
    double seconds = parse_real("SECONDS", arguments[4], 0.01, 3600);
    struct ucfs *volume = open_volume(arguments[0], arguments[1]);
    char(*urls)[PROBE_URL_SIZE] = must_have(calloc(count, sizeof *urls));
    struct getter getters[THREADS_MAX];

    for (uint64_t i = 0; i < count; i++) {
        numbered_url(i, urls[i]);
        put_numbered(volume, i, PROBE_OBJECT_SIZE);
    }
    must(ucfs_sync(volume), "syncing");
    for (uint64_t i = 0; i < count; i++)
        copies += !lends_without_copying(volume, urls[i]);

    int64_t disk_hits = ucfs_counter(volume, "hits_disk");
    int64_t deadline = now_ns() + (int64_t)(seconds * SECOND);

    for (uint64_t i = 0; i < threads; i++) {
        getters[i] = (struct getter){
            .volume = volume, .urls = urls, .count = count, .seed = i, .deadline = deadline};
        must(-pthread_create(&getters[i].thread, NULL, get_at_random, &getters[i]), "a new thread");
    }
    for (uint64_t i = 0; i < threads; i++) {
        pthread_join(getters[i].thread, NULL);
        gets += getters[i].gets;
    }
    printf("{\"gets_per_second\": %f, \"copies\": %" PRIu64 ", \"disk_hits\": %" PRId64 "}\n",
           (double)gets / seconds, copies, ucfs_counter(volume, "hits_disk") - disk_hits);
    must(ucfs_close(volume), "closing");
    free(urls);
}
