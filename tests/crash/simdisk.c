#include "simdisk.h"

#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "disk/format.h"
#include "must.h"

#define SECTOR_BYTES 512u
#define ENDLESS_REQUESTS 20000 /* after a cut: the call that it fell in will never return */

struct cached_write {
    uint64_t offset;
    size_t size;
    uint8_t *data; /* owned; NULL if it was written after the cut, and so never happened */
};

static bool strikes(uint64_t *countdown)
{
    return *countdown && --*countdown == 0;
}

/* ---- The write cache ----------------------------------------------------------------------- */

static void cache_write(struct simdisk *disk, uint64_t offset, size_t size)
{
    struct cached_write write = {.offset = offset, .size = size};

    if (!disk->power->off) {
        write.data = malloc(size);
        MUST(write.data);
        memcpy(write.data, disk->cache + offset, size);
    }
    disk->writes = reallocarray(disk->writes, disk->write_count + 1, sizeof(write));
    MUST(disk->writes);
    disk->writes[disk->write_count++] = write;
}

static void empty_cache(struct simdisk *disk)
{
    for (size_t i = 0; i < disk->write_count; i++)
        free(disk->writes[i].data);
    disk->write_count = 0;
}

static void land(uint8_t *image, const struct cached_write *write, size_t from, size_t to)
{
    memcpy(image + write->offset + from, write->data + from, to - from);
}

static void land_torn(struct simdisk *disk, const struct cached_write *write)
{
    struct random *random = &disk->power->random;
    size_t tear = random_below(random, write->size / SECTOR_BYTES) * SECTOR_BYTES;

    switch (random_below(random, 4)) {
    case 0: /* the start */
        land(disk->platter, write, 0, tear);
        break;
    case 1: /* the end */
        land(disk->platter, write, tear, write->size);
        break;
    case 2: /* all but one sector */
        land(disk->platter, write, 0, tear);
        land(disk->platter, write, tear + SECTOR_BYTES, write->size);
        break;
    default:
        for (size_t at = 0; at < write->size; at += SECTOR_BYTES)
            if (random_one_in(random, 2))
                land(disk->platter, write, at, at + SECTOR_BYTES);
    }
}

static void shuffle_writes(struct simdisk *disk)
{
    for (size_t left = disk->write_count; left > 1; left--) {
        size_t pick = random_below(&disk->power->random, left);
        struct cached_write last = disk->writes[left - 1];

        disk->writes[left - 1] = disk->writes[pick];
        disk->writes[pick] = last;
    }
}

static void forget_unlanded(struct simdisk *disk)
{
    for (size_t i = 0; i < disk->write_count; i++) {
        const struct cached_write *write = &disk->writes[i];

        memcpy(disk->cache + write->offset, disk->platter + write->offset, write->size);
    }
}

static void lose_cache(struct simdisk *disk)
{
    static const unsigned survival_percents[] = {0, 30, 50, 50, 90, 100};
    struct random *random = &disk->power->random;
    unsigned survival = RANDOM_CHOICE(random, survival_percents);

    shuffle_writes(disk);
    for (size_t i = 0; i < disk->write_count; i++) {
        const struct cached_write *write = &disk->writes[i];

        if (!write->data)
            continue;
        if (random_below(random, 100) < survival)
            land(disk->platter, write, 0, write->size);
        else if (random_one_in(random, 2))
            land_torn(disk, write);
    }
    forget_unlanded(disk);
    empty_cache(disk);
}

static bool is_anchor(const struct simdisk *disk, uint64_t offset)
{
    return offset == anchor_offset(disk->device.size, 0) ||
           offset == anchor_offset(disk->device.size, 1);
}

static bool ignores_flush(const struct simdisk *disk)
{
    bool anchor = disk->write_count && is_anchor(disk, disk->writes[disk->write_count - 1].offset);

    return disk->ignored == (anchor ? IGNORE_FLUSH_OF_ANCHOR : IGNORE_FLUSH_OF_DATA);
}

/* ---- Requests ------------------------------------------------------------------------------ */

static void begin(struct simdisk *disk, enum request request, uint64_t offset, size_t size)
{
    MUST(offset % BLOCK_BYTES == 0 && size % BLOCK_BYTES == 0);
    MUST(offset <= disk->device.size && size <= disk->device.size - offset);
    MUST(size > 0 || request == FLUSH);
    if (disk->observe)
        disk->observe(disk, request, offset, size);
    pthread_mutex_lock(&disk->power->lock);
    disk->power->requests_since_cut += disk->power->off;
    MUST(disk->power->requests_since_cut < ENDLESS_REQUESTS);
}

static int end(struct simdisk *disk, bool failed)
{
    disk->errors += failed;
    pthread_mutex_unlock(&disk->power->lock);
    return failed ? -EIO : 0;
}

/* Counts a write or flush towards the machine's power cut, and towards this disk's own. */
static void count_down(struct simdisk *disk)
{
    if (strikes(&disk->power->countdown))
        power_cut(disk->power);
    if (!disk->power->off && strikes(&disk->death_countdown)) {
        lose_cache(disk);
        disk->dead = true;
    }
}

static bool fails(struct simdisk *disk, enum request request)
{
    return disk->dead || disk->refuses[request] ||
           (!disk->power->off && strikes(&disk->error_countdown[request]));
}

static int simdisk_read(struct device *device, void *buffer, size_t size, uint64_t offset)
{
    struct simdisk *disk = (struct simdisk *)device;

    MUST((uintptr_t)buffer % BLOCK_BYTES == 0);
    begin(disk, READ, offset, size);
    if (disk->power->counts_reads && strikes(&disk->power->countdown))
        power_cut(disk->power);
    bool failed = fails(disk, READ) || (disk->unreadable && disk->unreadable - offset < size);
    if (failed)
        memset(buffer, 0xee, size);
    else
        memcpy(buffer, disk->cache + offset, size);
    return end(disk, failed);
}

static int simdisk_write(struct device *device, const struct iovec *parts, int count,
                         uint64_t offset)
{
    struct simdisk *disk = (struct simdisk *)device;
    size_t size = 0;

    for (int i = 0; i < count; i++) {
        MUST((uintptr_t)parts[i].iov_base % BLOCK_BYTES == 0);
        MUST(parts[i].iov_len % BLOCK_BYTES == 0);
        size += parts[i].iov_len;
    }
    begin(disk, WRITE, offset, size);
    if (disk->dead || disk->refuses[WRITE])
        return end(disk, true);

    uint8_t *to = disk->cache + offset;
    for (int i = 0; i < count; i++)
        to = mempcpy(to, parts[i].iov_base, parts[i].iov_len);

    bool failed = fails(disk, WRITE);
    if (failed) { /* it leaves rubbish in the second half */
        memset(disk->cache + offset + size / 2, 0xee, size / 2);
        disk->failed_offset = offset;
    }
    cache_write(disk, offset, size);
    count_down(disk);
    return end(disk, failed || disk->dead);
}

static int simdisk_flush(struct device *device)
{
    struct simdisk *disk = (struct simdisk *)device;

    begin(disk, FLUSH, 0, 0);
    count_down(disk);
    if (fails(disk, FLUSH)) {
        lose_cache(disk); /* so trying again and succeeding proves nothing */
        return end(disk, true);
    }
    if (!disk->power->off && !ignores_flush(disk)) {
        for (size_t i = 0; i < disk->write_count; i++)
            land(disk->platter, &disk->writes[i], 0, disk->writes[i].size);
        empty_cache(disk);
    }
    return end(disk, false);
}

static void simdisk_close(struct device *device)
{
    (void)device; /* the disk outlives the volumes opened on it */
}

/* ---- The test's side ----------------------------------------------------------------------- */

void simdisk_init(struct simdisk *disk, struct power *power, unsigned number, uint64_t size)
{
    static const struct device_ops ops = {
        .read = simdisk_read,
        .write = simdisk_write,
        .flush = simdisk_flush,
        .close = simdisk_close,
    };

    *disk = (struct simdisk){
        .device = {.ops = &ops, .path = disk->name, .size = size},
        .power = power,
        .cache = calloc(1, size),
        .platter = calloc(1, size),
    };
    MUST(disk->cache && disk->platter);
    snprintf(disk->name, sizeof(disk->name), "sim%u", number);
}

void simdisk_destroy(struct simdisk *disk)
{
    empty_cache(disk);
    free(disk->writes);
    free(disk->cache);
    free(disk->platter);
}

void power_cut(struct power *power)
{
    if (power->off)
        return;
    power->off = true;
    power->countdown = 0;
    power->on_cut(power);
}

void simdisk_restart(struct simdisk *disk)
{
    lose_cache(disk);
}

void simdisk_resume(struct simdisk *disk)
{
    forget_unlanded(disk);
    while (disk->write_count && !disk->writes[disk->write_count - 1].data)
        disk->write_count--;
    for (size_t i = 0; i < disk->write_count; i++)
        land(disk->cache, &disk->writes[i], 0, disk->writes[i].size);
}

void simdisk_damage(struct simdisk *disk, uint64_t offset)
{
    disk->cache[offset] ^= 0x10;
    disk->platter[offset] ^= 0x10;
}
