/* Holds the devices of one volume open and locked, for as long as a tool runs. */
#ifndef UCFS_MKFS_DEVICE_SET_H
#define UCFS_MKFS_DEVICE_SET_H

#include "offline/offline.h"

/*
 * Adds the devices in "DEV:DEV:...", with `access` as for file_device_open(). If `lenient`, one
 * that is gone or has no readable label is left out, with a message. Even after a failure,
 * the caller ends with device_set_close().
 */
int device_set_open(struct device_set *set, const char *list, unsigned access, bool lenient,
                    struct ucfs_error *error);
void device_set_close(struct device_set *set);

/* The size of a member, as the anchor has it. */
static inline uint64_t device_set_member_bytes(const struct device_set *set, unsigned index)
{
    return (set->anchor.members[index].clusters + 2ULL) * set->super.cluster_size;
}

#endif
