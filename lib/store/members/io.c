/* Device I/O with the lock dropped, its counters, and what follows from its failures. */
#include <inttypes.h>

#include "store/members/private.h"

unsigned members_online(const struct members *members)
{
    unsigned count = 0;

    for_each_online (member, members)
        count++;
    return count;
}

void member_fail(struct members *members, struct member *member)
{
    if (!member->online || members_online(members) == 1)
        return;
    report(&members->env->hooks, LOG_ERR, "%s has failed and is now offline: its objects are lost",
           member->device->path);
    member->online = false;
    members->failed++;
    shadow_note_failed(&members->env->shadow, member->index);
    env_mark_dirty(members->env);
}

bool members_inherit_failures(struct members *members)
{
    for_each_online (member, members) {
        if (!shadow_has_failed(&members->env->shadow, member->index))
            continue;
        member_fail(members, member);
        if (member->online)
            return false;
    }
    return true;
}

/* A dead disk must not flood the log: after the first few errors, only each doubling is told. */
static void note_error(struct members *members, struct member *member, const char *what,
                       uint64_t offset, int err)
{
    member->errors++;
    if (member->errors <= 16 || powerof2(member->errors))
        report(&members->env->hooks, LOG_ERR,
               "%s: %s at byte %" PRIu64 " failed: %s (error %" PRIu64 ")", member->device->path,
               what, offset, strerror(-err), member->errors);
}

#define PROBES 3
#define PROBE_OFFSET (2ULL * BLOCK_BYTES) /* between the anchor and the first cluster: unused */
#define READ_FAILURES_MAX 64

/* Tells a bad spot from a device that has gone, by trying a spot that is known to be good. */
static bool answers(struct members *members, struct member *member, bool write)
{
    struct device *device = member->device;
    void *block = memset(must_alloc_aligned(BLOCK_BYTES, BLOCK_BYTES), 0, BLOCK_BYTES);
    int err = -EIO;

    env_unlock_to_block(members->env);
    for (unsigned probe = 0; err && probe < PROBES; probe++) {
        uint64_t offset = PROBE_OFFSET + (uint64_t)probe * BLOCK_BYTES;

        err = write ? device_write(device, block, BLOCK_BYTES, offset)
                    : device->ops->read(device, block, BLOCK_BYTES, offset);
    }
    env_lock(members->env);
    free(block);
    return !err;
}

static int timed_read(struct env *env, struct member *member, void *buffer, size_t size,
                      uint64_t offset)
{
    uint64_t ended_before = member->requests_ended;
    bool sequential = offset == member->arm;

    member->requests_begun++;
    member->arm = offset + size;
    env_unlock_to_block(env);
    int64_t began = env_steady_time(env);
    int err = member->device->ops->read(member->device, buffer, size, offset);
    int64_t elapsed = env_steady_time(env) - began;
    env_lock(env);

    member->requests_ended++;
    if (!err && member->requests_begun == ended_before + 1)
        pace_note_read(&member->pace, size, sequential, elapsed);
    return err;
}

int member_read(struct members *members, struct member *member, void *buffer, size_t size,
                uint64_t offset)
{
    if (!member->online)
        return -EIO;

    int err = timed_read(members->env, member, buffer, size, offset);
    member->reads++;
    member->bytes_read += size;
    member->read_failures = err ? member->read_failures + 1 : 0;
    if (!err)
        return 0;
    members->env->counters.read_errors++;
    note_error(members, member, "read", offset, err);

    bool gone = !answers(members, member, false);
    if (gone || member->read_failures > READ_FAILURES_MAX)
        member_fail(members, member);
    members->outages += gone && member->online;
    return gone && member->online ? -ENXIO : -EIO;
}

int members_read(struct members *members, uint32_t id, uint32_t offset, void *buffer, size_t size)
{
    return member_read(members, &members->each[cluster_device(id)], buffer, size,
                       cluster_offset(&members->env->super, id) + offset);
}

static struct member *member_with(struct members *members, const struct device *device)
{
    struct member *member = members->each;

    while (member->device != device)
        member++;
    return member;
}

/* Returns whether it was a write that failed. */
static bool account(struct members *members, const struct device_request *request)
{
    struct member *member = member_with(members, request->device);
    size_t bytes = device_request_bytes(request);

    member->requests_ended++;
    members->env->counters.device_flushes += !request->parts;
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
    members->env->counters.write_errors++;
    note_error(members, member, request->parts ? "write" : "flush", request->offset,
               request->result);
    /* After a failed flush, nobody knows which earlier writes are on the device. */
    if (!request->parts) {
        member_fail(members, member);
        members->flush_failed |= member->online;
        if (members->flush_failed)
            shadow_abandon(&members->env->shadow);
    }
    return request->parts;
}

static void diagnose_write(struct members *members, struct member *member, int err)
{
    /* An image whose file system is full has no bad spot, though its probe may succeed. */
    bool refusing = err == -ENOSPC || err == -EDQUOT || !answers(members, member, true);

    member->write_failures += !refusing;
    member->refusing = refusing || member->write_failures % (FAILURES_MAX + 1) == 0;
    if (member->refusing)
        member_fail(members, member);
}

void members_submit(struct members *members, struct device_request *requests, size_t count)
{
    int failures[UCFS_DEVICES_MAX] = {0};

    ASSERT(members->env->write_locked && !members->env->config.read_only);
    if (!count)
        return;
    for (size_t i = 0; i < count; i++)
        member_with(members, requests[i].device)->requests_begun++;
    env_unlock_to_block(members->env);
    device_submit(requests, count);
    env_lock(members->env);
    for (size_t i = 0; i < count; i++)
        if (account(members, &requests[i]))
            failures[member_with(members, requests[i].device)->index] = requests[i].result;
    for_each_online (member, members) {
        if (failures[member->index])
            diagnose_write(members, member, failures[member->index]);
    }
}

int members_flush(struct members *members)
{
    struct device_request requests[UCFS_DEVICES_MAX];
    size_t count = 0;

    if (members->flush_failed)
        return -EIO;
    for_each_online (member, members)
        requests[count++] = (struct device_request){.device = member->device};
    members_submit(members, requests, count);
    if (!members->flush_failed)
        return 0;
    report(&members->env->hooks, LOG_CRIT,
           "a flush failed, so recent writes may be lost: nothing more is committed until the "
           "volume is mounted again");
    return -EIO;
}
