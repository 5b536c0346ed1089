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
    if (!err) {
        member->read_failures = 0;
        return 0;
    }
    store->counters.read_errors++;
    note_error(store, member, "read", offset, err);
    if (++member->read_failures > FAILURES_MAX)
        member_fail(store, member);
    return -EIO;
}

static struct member *member_with(struct store *store, const struct device *device)
{
    struct member *member = store->members;

    while (member->device != device)
        member++;
    return member;
}

/* One bad patch can fail a whole batch, so each member in `blamed` counts it only once. */
static void account(struct store *store, const struct device_request *request, uint32_t *blamed)
{
    struct member *member = member_with(store, request->device);
    size_t bytes = device_request_bytes(request);

    if (request->parts) {
        member->writes++;
        member->bytes_written += bytes;
        member->arm = request->offset + bytes;
        if (!request->result)
            member->write_failures = 0;
        else if (!(*blamed & 1u << member->index))
            member->write_failures++;
        *blamed |= request->result ? 1u << member->index : 0;
    } else {
        store->counters.device_flushes++;
    }
    if (!request->result)
        return;
    store->counters.write_errors++;
    note_error(store, member, request->parts ? "write" : "flush", request->offset, request->result);
    /* After a failed flush, nobody knows which earlier writes are on the device. */
    if (!request->parts || member->write_failures > FAILURES_MAX)
        member_fail(store, member);
}

void members_submit(struct store *store, struct device_request *requests, size_t count)
{
    uint32_t blamed = 0;

    ASSERT(store->turn_taken && !store->config.read_only);
    if (!count)
        return;
    store_unlock_to_block(store);
    device_submit(requests, count);
    store_lock(store);
    for (size_t i = 0; i < count; i++)
        account(store, &requests[i], &blamed);
}

int members_flush(struct store *store)
{
    struct device_request requests[UCFS_DEVICES_MAX];
    size_t count = 0;

    for_each_online (member, store)
        requests[count++] = (struct device_request){.device = member->device};
    members_submit(store, requests, count);
    for (size_t i = 0; i < count; i++)
        if (requests[i].result && member_with(store, requests[i].device)->online)
            return -EIO;
    return 0;
}
