/*
 * The devices of a volume.
 *
 * Owns: the open devices, their health and their queues of reads, and the last anchor written.
 * Promises: a mount's I/O goes through here, with the lock dropped and its outcome counted. A
 * device that stops answering goes offline, unless it is the last. No anchor is written before
 * everything written earlier is durable.
 * Guarded by: the lock; writing also needs the write lock.
 *
 * The newest anchor on any device lists the members. One that it calls offline, or that has missed
 * commits, is stale: everything on it is dropped, and it joins again empty. So to add or replace a
 * device, list it in a new anchor as offline and give it a superblock. To grow one, rewrite its
 * label: its superblock, not the anchor, says how many clusters a present device has.
 */
#ifndef UCFS_STORE_MEMBERS_H
#define UCFS_STORE_MEMBERS_H

#include "base/list.h"
#include "disk/device.h"
#include "store/env/env.h"

/* Failed writes in a row, after which the fault is taken to be the device's and not a cluster's. */
#define FAILURES_MAX 6

/* How fast a device is, as far as reads that had it to themselves have shown. */
struct pace {
    int64_t seek_time, mib_time; /* nanoseconds: to get there, and to transfer a MiB */
    unsigned turns_given, turns_ended;
};

struct member {
    struct device *device; /* NULL: missing */
    struct superblock super;
    unsigned index;
    uint32_t cluster_count;
    bool online;
    bool stale;           /* until recovery has emptied it */
    unsigned anchor_copy; /* the one to overwrite first: the other is known to be good */
    bool refusing;        /* the last failed write was the whole device's fault, not a cluster's */
    unsigned read_failures, write_failures; /* in a row */

    struct list waiting_reads; /* in order of arrival */
    unsigned reads_in_flight;
    uint64_t arm; /* where the last request ended */
    uint64_t requests_begun, requests_ended;
    struct pace pace;

    uint64_t reads, writes, bytes_read, bytes_written, errors;
};

struct members {
    struct env *env;

    struct member each[UCFS_DEVICES_MAX];
    unsigned count;
    struct anchor anchor;
    pthread_cond_t read_ended, turn_ended;

    /* Since the mount. Other modules compare these with what they last saw. */
    unsigned failed, joined; /* members */
    uint64_t outages;        /* reads that found the last device not answering */
    bool flush_failed;       /* on the last member: no later commit could be trusted */
};

/* NOLINTBEGIN(bugprone-macro-parentheses): it declares a variable */
#define for_each_online(member, members)                           \
    for (__typeof__(&(members)->each[0]) member = (members)->each; \
         member < (members)->each + (members)->count; member++)    \
        if (member->online)
/* NOLINTEND(bugprone-macro-parentheses) */

/* The device that has this cluster. */
static inline const struct member *member_of(const struct members *members, uint32_t id)
{
    return &members->each[cluster_device(id)];
}

unsigned members_online(const struct members *members);

/* ---- Membership (assemble.c) ---- */

void members_init(struct members *members);
void members_destroy(struct members *members);

/* Reads the labels, and sets the geometry. Takes the devices. Writes nothing, and needs no lock. */
int members_assemble(struct members *members, struct device **devices, size_t count,
                     struct ucfs_error *error);

/* Puts the stale devices in service, and says whether there were any. Nothing may refer to them. */
bool members_join_stale(struct members *members);

/* How many files the devices could hold, the missing ones included. */
uint32_t members_inodes_max(const struct members *members);

/* ---- I/O (io.c, read_queue.c). All of it may wait. ---- */

/*
 * Reads from `offset` in cluster `id`. -EIO: those bytes are lost. -ENXIO: the last device is not
 * answering at all, so try later.
 */
int members_read(struct members *members, uint32_t id, uint32_t offset, void *buffer, size_t size);

/* The same, but on a busy device it queues in disk order, and may share a request. */
int members_read_in_order(struct members *members, uint32_t id, uint32_t offset, void *buffer,
                          size_t size);

/* Writes and flushes, side by side where they are for different devices. */
void members_submit(struct members *members, struct device_request *requests, size_t count);

/* A member that cannot flush goes offline; if it is the last, this fails from then on. */
int members_flush(struct members *members);

/* Takes offline those that failed under a predecessor. False if no other is left. Does not wait. */
bool members_inherit_failures(struct members *members);

/* ---- Seeks (pace.c) ---- */

bool member_seeks_slowly(const struct member *member);

/* How much it could transfer in the time of one seek, within bounds. */
uint32_t member_seek_bytes(const struct member *member);

/*
 * Two long runs at once would have a slow disk seek between them at every request, so they take
 * turns. Other I/O needs none. Taking may wait, and says whether a turn was needed; pass that on.
 * Whoever has a turn must not wait for the write lock.
 */
bool members_take_turn(struct members *members, unsigned device);
void members_end_turn(struct members *members, unsigned device, bool taken);

/* ---- The anchor (anchor.c) ---- */

/* Flushes, then writes both copies to each device. It fills in the sequence and the members. */
int members_write_anchor(struct members *members, struct anchor *anchor, uint64_t generation);

/* Leaves some sequence numbers unused. */
void members_skip_sequences(struct members *members, uint64_t count);

#endif
