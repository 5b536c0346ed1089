#include "reshape.h"

#include "say.h"

static int explain_write(const struct device *device, int err, struct ucfs_error *error)
{
    if (err)
        explain(error, "cannot write to %s: %s; check the device", device->path, strerror(-err));
    return err;
}

int reshape_check_count(const struct device_set *set, size_t count, bool replace,
                        struct ucfs_error *error)
{
    if (!replace && set->missing)
        return FAIL(error, -ENXIO,
                    "the volume has %u devices, but %zu were named; name all, or use --replace-in",
                    set->anchor.member_count, set->count);
    if (!replace && set->anchor.member_count + count > UCFS_DEVICES_MAX)
        return FAIL(error, -E2BIG, "too many devices; a volume has at most %d", UCFS_DEVICES_MAX);
    if (replace && !set->missing)
        return FAIL(error, -EINVAL,
                    "no device is missing; leave out the one to replace, or use --add-to");
    /* Exactly, so that a healthy device is not written off because it was forgotten. */
    if (replace && set->missing != count)
        return FAIL(error, -EINVAL,
                    "%u of the volume's devices are missing, and %zu would replace them; name "
                    "every device that stays, and a new one for each that goes",
                    set->missing, count);
    return 0;
}

/* The older copy first, with a flush on either side, so that one sound copy is always there. */
static int write_anchors(const struct set_member *member, const struct anchor *anchor)
{
    struct device *device = member->device;
    int err = device->ops->flush(device);

    for (unsigned step = 1; !err && step <= 2; step++) {
        err = label_write_anchor(device, &member->label.super, anchor,
                                 (member->label.newer_copy + step) % 2);
        if (!err)
            err = device->ops->flush(device);
    }
    return err;
}

int reshape_add(const struct device_set *set, struct device *const *added, size_t count,
                struct ucfs_error *error)
{
    struct superblock supers[UCFS_DEVICES_MAX];
    struct anchor anchor = set->anchor;
    int err = 0;

    anchor.sequence++;
    for (unsigned i = 0; i < anchor.member_count; i++)
        anchor.members[i].online = set->members[i].in_service;
    for (unsigned i = 0, index = 0; i < count; i++, index++) {
        while (index < set->anchor.member_count && set->members[index].device)
            index++;
        ASSERT(index < UCFS_DEVICES_MAX);
        supers[i] = set->super;
        supers[i].device_index = index;
        supers[i].device_id = random_u64() | 1;
        supers[i].device_bytes = round_down(added[i]->size, BLOCK_BYTES);
        anchor.members[index] =
            (struct anchor_member){supers[i].device_id, superblock_clusters(&supers[i]), false};
        anchor.member_count = MAX(anchor.member_count, index + 1);
    }

    /* The new devices are ready before any old member asks for them. */
    for (size_t i = 0; !err && i < count; i++)
        err = explain_write(added[i], label_create(added[i], &supers[i], &anchor), error);
    for (const struct set_member *member = set->members;
         !err && member < set->members + set->anchor.member_count; member++)
        if (member->device && member->in_service)
            err = explain_write(member->device, write_anchors(member, &anchor), error);
    return err;
}

int reshape_check_growth(const char *path, const struct label *label, uint64_t size,
                         struct ucfs_error *error)
{
    const struct superblock *super = &label->super;

    if (!label->super_sound[0] || !label->anchor.sequence)
        return FAIL(error, -EBADMSG, "%s has a damaged label; run fsck.ucfs first", path);
    if (excess(size, super->device_bytes) < super->cluster_size)
        return FAIL(error, -ENOSPC,
                    "%s has no room to grow beyond %s; enlarge it first (-s does, for an image)",
                    path, size_words(super->device_bytes).text);
    return label_check_size(path, size, super->cluster_size, error);
}

/* The first superblock says where the backups are, so writing it is what makes the change. */
int reshape_grow(struct device *device, const struct label *label, struct ucfs_error *error)
{
    struct superblock super = label->super;

    super.device_bytes = round_down(device->size, BLOCK_BYTES);

    int err = label_write_anchor(device, &super, &label->anchor, 1);
    if (!err)
        err = label_write_super(device, &super, 1);
    if (!err)
        err = device->ops->flush(device);
    if (!err)
        err = label_write_super(device, &super, 0);
    if (!err)
        err = device->ops->flush(device);
    return explain_write(device, err, error);
}
