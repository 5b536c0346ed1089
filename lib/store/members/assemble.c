/* From a list of devices to the members of one volume. */
#include "disk/label.h"
#include "store/members/private.h"

#define INODE_BYTES 128 /* about the least that a file takes, its journal entries included */

static int check_same_volume(struct device **devices, const struct label *labels, size_t count,
                             struct ucfs_error *error)
{
    for (size_t i = 1; i < count; i++) {
        const struct superblock *super = &labels[i].super;

        if (!super->device_id)
            continue;
        for (size_t j = 0; j < i; j++) {
            const struct superblock *other = &labels[j].super;

            if (!other->device_id)
                continue;
            if (super->seed != other->seed || super->cluster_size != other->cluster_size)
                return FAIL(error, -EINVAL,
                            "%s and %s belong to different volumes; name the devices of one",
                            devices[j]->path, devices[i]->path);
            if (super->device_id == other->device_id)
                return FAIL(error, -EINVAL, "%s is a copy of %s; name only one of them",
                            devices[i]->path, devices[j]->path);
        }
    }
    return 0;
}

/* A successor goes on without a device that has gone, as its predecessor would have. */
static bool may_lack_devices(const struct members *members)
{
    return members->env->config.degraded || members->env->shadow.inherited_end;
}

/* If it may, a device that cannot be read counts as missing: its label stays zero. */
static int read_labels(struct members *members, struct device **devices, struct label *labels,
                       size_t count, struct ucfs_error *error)
{
    struct ucfs_error cause;
    size_t usable = 0;
    int err = 0;

    for (size_t i = 0; i < count; i++) {
        int failure = label_read(devices[i], &labels[i], &cause);

        usable += !failure;
        if (!failure)
            continue;
        err = FAIL(error, failure, "%s%s", cause.message,
                   count > 1 && !may_lack_devices(members) ? "; or mount without it: -o degraded"
                                                           : "");
        if (!may_lack_devices(members) || count == 1 || failure == -EPROTONOSUPPORT)
            return err;
        report(&members->env->hooks, LOG_WARNING, "%s", cause.message);
        labels[i] = (struct label){0};
    }
    return usable ? check_same_volume(devices, labels, count, error) : err;
}

static int add_member(struct members *members, struct device **device, const struct label *label,
                      struct ucfs_error *error)
{
    unsigned index = label->super.device_index;
    const struct anchor_member *listed = &members->anchor.members[index];
    struct member *member = &members->each[index];

    if (listed->device_id != label->super.device_id)
        return FAIL(error, -EINVAL, "%s is no longer part of this volume; leave it out",
                    (*device)->path);
    member->device = *device;
    *device = NULL;
    member->super = label->super;
    member->cluster_count = superblock_clusters(&label->super);
    member->anchor_copy = !label->newer_copy;
    member->stale = !listed->online ||
                    (label->anchor.sequence && label->anchor.sequence < members->anchor.floor);
    member->online = !member->stale;
    if (!label->super_sound[0] || !label->super_sound[1])
        report(&members->env->hooks, LOG_WARNING,
               "%s: one superblock is damaged; fsck.ucfs repairs it", member->device->path);
    return 0;
}

static int check_missing(struct members *members, struct ucfs_error *error)
{
    for (unsigned i = 0; i < members->count; i++) {
        const struct anchor_member *listed = &members->anchor.members[i];
        unsigned long long mib = (listed->clusters + 2ULL) * members->env->super.cluster_size / MIB;

        if (members->each[i].device || !listed->device_id)
            continue;
        if (!may_lack_devices(members))
            return FAIL(error, -ENXIO,
                        "device %u of this volume (%llu MiB) is missing; name all its devices, "
                        "or mount with -o degraded",
                        i, mib);
        report(&members->env->hooks, LOG_WARNING,
               "device %u (%llu MiB) is missing: its objects are lost", i, mib);
    }
    return 0;
}

/* Has this device been in service without the other, since the other last heard from it? */
static bool has_moved_on(const struct label *label, const struct label *other)
{
    return !label->anchor.members[other->super.device_index].online &&
           other->anchor.members[label->super.device_index].online &&
           label->anchor.sequence > other->anchor.floor;
}

/* Mounts that were cut short can leave a high sequence on a device that the volume then left. */
static bool supersedes(const struct label *label, const struct label *other)
{
    return has_moved_on(label, other) ||
           (!has_moved_on(other, label) && label->anchor.sequence > other->anchor.sequence);
}

static void choose_anchor(struct members *members, const struct label *labels, size_t count)
{
    const struct label *best = NULL;
    uint64_t highest = 0;

    for (const struct label *label = labels; label < labels + count; label++) {
        if (label->anchor.sequence && (!best || supersedes(label, best)))
            best = label;
        highest = MAX(highest, label->anchor.sequence);
    }
    if (!best)
        return;
    env_set_geometry(members->env, &best->super);
    members->anchor = best->anchor;
    members->anchor.sequence = highest; /* so that the next one outranks them all */
}

static int add_members(struct members *members, struct device **devices, const struct label *labels,
                       size_t count, struct ucfs_error *error)
{
    choose_anchor(members, labels, count);
    if (!members->anchor.sequence)
        return FAIL(error, -EBADMSG,
                    "%s: every anchor is damaged; format it again with mkfs.ucfs -f",
                    devices[0]->path);
    members->count = members->anchor.member_count;
    for (size_t i = 0; i < count; i++) {
        int err =
            labels[i].super.device_id ? add_member(members, &devices[i], &labels[i], error) : 0;

        if (err)
            return err;
    }

    int err = check_missing(members, error);
    if (!err && !members_online(members))
        return FAIL(error, -ENXIO, "only stale devices were named; add one that was in service");
    return err;
}

int members_assemble(struct members *members, struct device **devices, size_t count,
                     struct ucfs_error *error)
{
    struct device *unused[UCFS_DEVICES_MAX];
    struct label labels[UCFS_DEVICES_MAX];

    ASSERT(count >= 1 && count <= UCFS_DEVICES_MAX);
    for (size_t i = 0; i < count; i++)
        unused[i] = devices[i];

    int err = read_labels(members, unused, labels, count, error);
    if (!err)
        err = add_members(members, unused, labels, count, error);
    for (size_t i = 0; i < count; i++)
        if (unused[i])
            unused[i]->ops->close(unused[i]);
    return err;
}

bool members_join_stale(struct members *members)
{
    for (struct member *member = members->each; member < members->each + members->count; member++) {
        if (!member->stale)
            continue;
        report(&members->env->hooks, LOG_NOTICE, "%s is new or stale, and joins the volume empty",
               member->device->path);
        member->stale = false;
        member->online = true;
        members->joined++;
    }
    return members->joined;
}

uint32_t members_inodes_max(const struct members *members)
{
    uint64_t clusters = 0;

    for (unsigned i = 0; i < members->count; i++)
        clusters += MAX(members->each[i].cluster_count, members->anchor.members[i].clusters);
    return MIN(clusters * members->env->super.cluster_size / INODE_BYTES, UINT32_MAX - 1);
}

void members_init(struct members *members)
{
    condition_init(&members->read_ended);
    condition_init(&members->turn_ended);
    for (unsigned i = 0; i < UCFS_DEVICES_MAX; i++) {
        members->each[i].index = i;
        list_init(&members->each[i].waiting_reads);
        pace_init(&members->each[i].pace);
    }
}

void members_destroy(struct members *members)
{
    for (struct member *member = members->each; member < members->each + UCFS_DEVICES_MAX; member++)
        if (member->device)
            member->device->ops->close(member->device);
    pthread_cond_destroy(&members->read_ended);
    pthread_cond_destroy(&members->turn_ended);
}
