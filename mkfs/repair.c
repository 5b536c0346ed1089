/* Repairs the labels, and has the library repair the rest. */
#include "check.h"

/* Only damaged copies are written, so a cut costs nothing. */
static int repair_label(const struct device_set *set, const struct set_member *member)
{
    const struct label *label = &member->label;
    const struct anchor *anchor = label->anchor.sequence ? &label->anchor : &set->anchor;
    int err = 0;

    for (unsigned copy = 0; !err && copy < 2; copy++) {
        if (!label->super_sound[copy])
            err = label_write_super(member->device, &label->super, copy);
        if (!err && !label->anchor_sound[copy])
            err = label_write_anchor(member->device, &label->super, anchor, copy);
    }
    return err ? err : member->device->ops->flush(member->device);
}

static int repair_labels(struct device_set *set, struct ucfs_error *error)
{
    for (const struct set_member *member = set->members;
         member < set->members + set->anchor.member_count; member++) {
        int err = member->device ? repair_label(set, member) : 0;

        if (err)
            return FAIL(error, err, "cannot write to %s: %s; check the device",
                        member->device->path, strerror(-err));
    }
    return 0;
}

int repair(struct check *check, struct ucfs_error *error)
{
    const struct findings *found = &check->found;
    unsigned flags = found->counts[PROBLEM_SNAPSHOT_DIFFERS] ? OFFLINE_WITHOUT_SNAPSHOT : 0;
    int err = repair_labels(&check->set, error);

    if (err || found->total == found->counts[PROBLEM_SUPERBLOCK] + found->counts[PROBLEM_ANCHOR])
        return err;
    err = offline_open(found->checker, OFFLINE_WRITABLE | flags, error);
    if (err)
        return err;
    err = offline_repair(found->checker);

    int closing = offline_close(found->checker);
    if (err || closing)
        return FAIL(error, -EIO, "the repair failed: %s; check the devices, and see -v",
                    strerror(err ? -err : -closing));
    return 0;
}
