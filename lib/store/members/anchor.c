/* Writing the anchor, which is what commits. */
#include "store/members/private.h"

static void list_members(const struct members *members, struct anchor *anchor)
{
    for (unsigned i = 0; i < members->count; i++) {
        const struct member *member = &members->each[i];

        if (anchor->members[i].online != member->online)
            anchor->mirrored_from = anchor->generation + 1;
        anchor->members[i].online = member->online;
        if (member->device)
            anchor->members[i].clusters = member->cluster_count;
    }
}

/* Writes one copy to each device. Returns the set of those that refused it. */
static uint32_t write_anchor_copies(struct members *members, const struct iovec *block, bool second)
{
    struct device_request requests[UCFS_DEVICES_MAX];
    unsigned indexes[UCFS_DEVICES_MAX];
    uint32_t failed = 0;
    size_t count = 0;

    for_each_online (member, members) {
        indexes[count] = member->index;
        requests[count++] = (struct device_request){
            .device = member->device,
            .parts = block,
            .count = 1,
            .offset = anchor_offset(member->super.device_bytes, member->anchor_copy ^ second),
        };
    }
    members_submit(members, requests, count);
    for (size_t i = 0; i < count; i++)
        failed |= requests[i].result ? 1u << indexes[i] : 0;
    return failed;
}

/* One bad sector must not stop commits for good, so a device that takes either copy will do. */
static int write_anchor_twice(struct members *members, const struct iovec *block)
{
    uint32_t first_failed = write_anchor_copies(members, block, false);
    int err = members_flush(members);

    if (err)
        return err;

    uint32_t second_failed = write_anchor_copies(members, block, true);
    for_each_online (member, members) {
        if (first_failed & second_failed & 1u << member->index) {
            member_fail(members, member);
            err = member->online ? -EIO : err;
        } else if (second_failed & 1u << member->index) {
            member->anchor_copy ^= 1;
        }
    }
    return !err && first_failed ? members_flush(members) : err;
}

/* A device that fails on the way must be listed as offline, which takes another round. */
int members_write_anchor(struct members *members, struct anchor *anchor, uint64_t generation)
{
    struct iovec block = {must_alloc_aligned(BLOCK_BYTES, BLOCK_BYTES), BLOCK_BYTES};
    unsigned online = 0;
    int err = 0;

    while (!err && online != members_online(members)) {
        err = members_flush(members);
        if (err)
            break;
        online = members_online(members);
        anchor->sequence = ++members->anchor.sequence;
        anchor->generation = generation;
        list_members(members, anchor);
        anchor_encode(&members->env->super, anchor, block.iov_base);
        err = write_anchor_twice(members, &block);
    }
    free(block.iov_base);
    if (!err) {
        members->anchor = *anchor;
        members->anchor.floor = anchor->sequence;
    }
    return err;
}

void members_skip_sequences(struct members *members, uint64_t count)
{
    members->anchor.sequence += count;
}
