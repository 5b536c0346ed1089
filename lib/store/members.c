/* Device I/O with the lock dropped, its counters, and what follows from its failures. */
#include <inttypes.h>

#include "store/store.h"

unsigned members_online(const struct store *store)
{
    unsigned count = 0;

    for_each_online (member, store)
        count++;
    return count;
}

void member_fail(struct store *store, struct member *member)
{
    if (!member->online || members_online(store) == 1)
        return;
    report(&store->hooks, LOG_ERR, "%s has failed and is now offline: its objects are lost",
           member->device->path);
    member->online = false;
    store->any_failed = true;
    store->member_lost = true;
    store->journal.compaction.wanted = true;
    journal_touch(store);
}

/* A dead disk must not flood the log: after the first few errors, only each doubling is told. */
static void note_error(struct store *store, struct member *member, const char *what,
                       uint64_t offset, int err)
{
    member->errors++;
    if (member->errors <= 16 || powerof2(member->errors))
        report(&store->hooks, LOG_ERR, "%s: %s at byte %" PRIu64 " failed: %s (error %" PRIu64 ")",
               member->device->path, what, offset, strerror(-err), member->errors);
}

#define PROBES 3
#define PROBE_OFFSET (2ULL * BLOCK_BYTES) /* between the anchor and the first cluster: unused */
#define READ_FAILURES_MAX 64

/* Tells a bad spot from a device that has gone, by trying a spot that is known to be good. */
static bool answers(struct store *store, struct member *member, bool write)
{
    struct device *device = member->device;
    void *block = memset(must_alloc_aligned(BLOCK_BYTES, BLOCK_BYTES), 0, BLOCK_BYTES);
    int err = -EIO;

    store_unlock_to_block(store);
    for (unsigned probe = 0; err && probe < PROBES; probe++) {
        uint64_t offset = PROBE_OFFSET + (uint64_t)probe * BLOCK_BYTES;

        err = write ? device_write(device, block, BLOCK_BYTES, offset)
                    : device->ops->read(device, block, BLOCK_BYTES, offset);
    }
    store_lock(store);
    free(block);
    return !err;
}

int member_read(struct store *store, struct member *member, void *buffer, size_t size,
                uint64_t offset)
{
    if (!member->online)
        return -EIO;
    member->arm = offset + size;
    store_unlock_to_block(store);
    int err = member->device->ops->read(member->device, buffer, size, offset);
    store_lock(store);

    member->reads++;
    member->bytes_read += size;
    member->read_failures = err ? member->read_failures + 1 : 0;
    if (!err)
        return 0;
    store->counters.read_errors++;
    note_error(store, member, "read", offset, err);

    bool gone = !answers(store, member, false);
    if (gone || member->read_failures > READ_FAILURES_MAX)
        member_fail(store, member);
    store->outages += gone && member->online;
    return gone && member->online ? -ENXIO : -EIO;
}

static struct member *member_with(struct store *store, const struct device *device)
{
    struct member *member = store->members;

    while (member->device != device)
        member++;
    return member;
}

/* Returns whether it was a write that failed. */
static bool account(struct store *store, const struct device_request *request)
{
    struct member *member = member_with(store, request->device);
    size_t bytes = device_request_bytes(request);

    store->counters.device_flushes += !request->parts;
    if (request->parts) {
        member->writes++;
        member->bytes_written += bytes;
        member->arm = request->offset + bytes;
    }
    if (request->parts && !request->result) {
        member->write_failures = 0;
        member->refusing = false;
    }
    if (!request->result)
        return false;
    store->counters.write_errors++;
    note_error(store, member, request->parts ? "write" : "flush", request->offset, request->result);
    /* After a failed flush, nobody knows which earlier writes are on the device. */
    if (!request->parts) {
        member_fail(store, member);
        store->in_doubt |= member->online;
    }
    return request->parts;
}

static void diagnose_write(struct store *store, struct member *member, int err)
{
    /* An image whose file system is full has no bad spot, though its probe may succeed. */
    bool refusing = err == -ENOSPC || err == -EDQUOT || !answers(store, member, true);

    member->write_failures += !refusing;
    member->refusing = refusing || member->write_failures % (FAILURES_MAX + 1) == 0;
    if (member->refusing)
        member_fail(store, member);
}

void members_submit(struct store *store, struct device_request *requests, size_t count)
{
    int failures[UCFS_DEVICES_MAX] = {0};

    ASSERT(store->turn_taken && !store->config.read_only);
    if (!count)
        return;
    store_unlock_to_block(store);
    device_submit(requests, count);
    store_lock(store);
    for (size_t i = 0; i < count; i++)
        if (account(store, &requests[i]))
            failures[member_with(store, requests[i].device)->index] = requests[i].result;
    for_each_online (member, store) {
        if (failures[member->index])
            diagnose_write(store, member, failures[member->index]);
    }
}

int members_flush(struct store *store)
{
    struct device_request requests[UCFS_DEVICES_MAX];
    size_t count = 0;

    if (store->in_doubt)
        return -EIO;
    for_each_online (member, store)
        requests[count++] = (struct device_request){.device = member->device};
    members_submit(store, requests, count);
    if (!store->in_doubt)
        return 0;
    report(&store->hooks, LOG_CRIT,
           "a flush failed, so recent writes may be lost: nothing more is committed until the "
           "volume is mounted again");
    return -EIO;
}
