/* What a run costs in device I/O and memory, by the kernel's own counts. */
#ifndef BENCH_METER_H
#define BENCH_METER_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <sys/types.h>

enum {
    METER_DEVICES_MAX = 64
};

struct traffic {
    uint64_t reads, writes, bytes_read, bytes_written;
};

/* Starts out zeroed. */
struct meter {
    dev_t devices[METER_DEVICES_MAX];
    size_t device_count;
    bool misses_snapshot; /* a UCFS mount's state directory was not found */

    /* From meter_start() to meter_stop(): */
    struct traffic traffic; /* all I/O of the devices, whoever caused it */
    int64_t memory;         /* the peak growth of this process, plus a UCFS mount's own caches */
    int64_t kernel_cache;   /* the growth of the whole machine's page, inode and name caches */
    int64_t elapsed_ns;
};

/*
 * Adds the block device that `path` is, or is on. For a path in a UCFS mount, that is all of the
 * volume's devices, and its default state directory's. Returns false if there is no such device.
 */
bool meter_watch(struct meter *meter, const char *path);

void meter_start(struct meter *meter);

/* `directory` is where the store keeps its files. */
void meter_stop(struct meter *meter, const char *directory);

/* Such as "sda1". The caller frees it. */
char *device_name(dev_t device);

#endif
