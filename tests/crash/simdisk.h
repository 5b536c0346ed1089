/*
 * A disk in memory, with a volatile write cache, that loses power and fails on request.
 *
 * When the power goes the platter is frozen, but the library is not told: its call runs on to the
 * end against the cache, and the test then throws the volume away. So a cut can fall on any write
 * or flush without a jump out of the library.
 */
#ifndef UCFS_TESTS_SIMDISK_H
#define UCFS_TESTS_SIMDISK_H

#include <pthread.h>

#include "disk/device.h"
#include "random.h"

/* What the disks of one machine share. */
struct power {
    pthread_mutex_t lock; /* guards this and all its disks */
    struct random random; /* decides what becomes of unflushed writes */
    uint64_t countdown;   /* the cut comes during this many-th write or flush from now; 0: never */
    bool counts_reads;    /* as well: a kill can come during one */
    bool off;
    unsigned requests_since_cut;
    void (*on_cut)(struct power *power);
};

enum request {
    READ,
    WRITE,
    FLUSH,
    REQUEST_KINDS
};

/* For showing that the tests notice a missing flush. */
enum ignored_flush {
    IGNORE_NO_FLUSH,
    IGNORE_FLUSH_OF_DATA,   /* those that follow a write of data or journal */
    IGNORE_FLUSH_OF_ANCHOR, /* those that follow a write of an anchor */
};

struct cached_write;

struct simdisk {
    struct device device;
    struct power *power;
    char name[16];
    uint8_t *cache;   /* what reads see */
    uint8_t *platter; /* what a power cut leaves */
    struct cached_write *writes;
    size_t write_count;

    /* Tests set these. A countdown of n strikes the n-th such request from now; 0 never does. */
    uint64_t error_countdown[REQUEST_KINDS]; /* to one -EIO */
    uint64_t death_countdown;                /* in writes and flushes, to `dead` */
    bool dead;                               /* it has lost its cache, and fails every request */
    bool refuses[REQUEST_KINDS];             /* an outage: such requests fail, and change nothing */
    uint64_t unreadable;                     /* reads that cover this byte fail; 0: none */
    enum ignored_flush ignored;
    /* Called before each request, without the lock. */
    void (*observe)(struct simdisk *disk, enum request request, uint64_t offset, size_t size);

    unsigned errors;        /* requests failed */
    uint64_t failed_offset; /* of the last write that an error_countdown struck */
};

void simdisk_init(struct simdisk *disk, struct power *power, unsigned number, uint64_t size);
void simdisk_destroy(struct simdisk *disk);

void power_cut(struct power *power);

/* After power_cut(): each unflushed write is kept, dropped or torn, in any order. */
void simdisk_restart(struct simdisk *disk);

/* After power_cut(), as if only the process had died: unflushed writes stay in the cache. */
void simdisk_resume(struct simdisk *disk);

/* Flips one bit. */
void simdisk_damage(struct simdisk *disk, uint64_t offset);

#endif
