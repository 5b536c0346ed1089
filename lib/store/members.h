/*
 * The devices of a volume.
 *
 * The newest anchor on any of them lists the members. One that it calls offline, or that has missed
 * commits, is stale: everything on it is dropped, and it joins again empty. So to add or replace a
 * device, list it in a new anchor as offline and give it a superblock. To grow one, rewrite its
 * label: its superblock, not the anchor, says how many clusters a present device has.
 */
#ifndef UCFS_STORE_MEMBERS_H
#define UCFS_STORE_MEMBERS_H

#include "base/list.h"
#include "disk/format.h"

struct store;

/* New records and those that outlived a cleaning die at different rates, so they are kept apart. */
enum stream {
    STREAM_NEW,
    STREAM_SURVIVORS,
    STREAMS
};

struct member {
    struct device *device; /* NULL: missing */
    struct superblock super;
    unsigned index;
    bool online;
    bool stale;           /* until recovery has emptied it */
    unsigned anchor_copy; /* the one to overwrite first: the other is known to be good */
    bool refusing;        /* the last failed write was the whole device's fault, not a cluster's */
    unsigned read_failures, write_failures; /* in a row */

    struct cluster *clusters;
    uint32_t cluster_count, free, emptied, retired, journal;
    uint64_t live_bytes, unevictable_bytes;
    uint32_t write_cursor, clean_cursor, evict_cursor; /* cluster numbers */
    struct staged *open[STREAMS];

    struct list waiting_reads; /* in order of arrival */
    unsigned reads_in_flight;
    uint64_t arm; /* where the last request ended */

    uint64_t reads, writes, bytes_read, bytes_written, errors;
};

/* Reads the labels and settles who is a member. Takes the devices. Writes nothing. */
int members_assemble(struct store *store, struct device **devices, size_t count,
                     struct ucfs_error *error);
void members_destroy(struct store *store);
unsigned members_online(const struct store *store);

/* Takes a device out of service, unless it is the last. */
void member_fail(struct store *store, struct member *member);

/* One device read. -EIO: those bytes are lost. -ENXIO: the last device is not answering at all, so
 * try later. May wait. */
int member_read(struct store *store, struct member *member, void *buffer, size_t size,
                uint64_t offset);

/* The same, but on a busy device it waits its turn in disk order, and may share a request. */
int member_read_in_order(struct store *store, struct member *member, void *buffer, size_t size,
                         uint64_t offset);

/* Writes and flushes, side by side where they are for different devices. May wait. */
void members_submit(struct store *store, struct device_request *requests, size_t count);

/* A member that cannot flush goes offline; if it is the last, this fails from then on. May wait. */
int members_flush(struct store *store);

/* Failed writes in a row, after which the fault is taken to be the device's and not a cluster's. */
#define FAILURES_MAX 6

#endif
