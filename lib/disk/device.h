/* The one interface through which all device I/O passes. */
#ifndef UCFS_DISK_DEVICE_H
#define UCFS_DISK_DEVICE_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <sys/uio.h>

/* Offsets, lengths and buffers are all multiples of this. */
#define BLOCK_BYTES 4096u

struct device;

struct device_request {
    struct device *device;
    const struct iovec *parts; /* to write; NULL to flush */
    uint64_t offset;
    int count;
    int result;
};

/* Each returns 0 or a negative errno, never a short count, and may run in several threads. */
struct device_ops {
    int (*read)(struct device *device, void *buffer, size_t size, uint64_t offset);
    /* Until the next flush returns, a power cut may drop, tear or reorder any write. */
    int (*write)(struct device *device, const struct iovec *parts, int count, uint64_t offset);
    int (*flush)(struct device *device);
    void (*close)(struct device *device);
    /*
     * Optional: runs requests for several devices of this kind side by side. One caller at a time.
     * False if it cannot, in which case the caller runs them all in turn.
     */
    bool (*batch)(struct device_request *requests, size_t count);
};

/* An implementation embeds this as its first member. */
struct device {
    const struct device_ops *ops;
    const char *path; /* for messages; the implementation's own string */
    uint64_t size;
};

/* Runs the requests in any order, and sets each one's result. */
void device_submit(struct device_request *requests, size_t count);

/* Writes one aligned buffer. */
int device_write(struct device *device, const void *buffer, size_t size, uint64_t offset);

size_t device_request_bytes(const struct device_request *request);

#endif
