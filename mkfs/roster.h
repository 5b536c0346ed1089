/*
 * The devices of one volume, held open and locked for as long as a tool runs. Membership is as the
 * library settles it at a mount.
 */
#ifndef UCFS_MKFS_ROSTER_H
#define UCFS_MKFS_ROSTER_H

#include "disk/label.h"

struct seat {
    struct device *device; /* NULL: missing */
    struct label label;
    bool in_service; /* otherwise new or stale: nothing on it counts */
};

struct roster {
    struct device *devices[UCFS_DEVICES_MAX]; /* owned; in the order given */
    size_t count;

    /* From roster_read(). */
    struct superblock super; /* of any one member */
    struct anchor anchor;    /* the newest */
    struct seat seats[UCFS_DEVICES_MAX];
    unsigned missing;
};

/*
 * Adds the devices in "DEV:DEV:...", with `access` as for file_device_open(). If `lenient`, one
 * that is gone or has no readable label is left out, with a message.
 */
int roster_open(struct roster *roster, const char *list, unsigned access, bool lenient,
                struct ucfs_error *error);
void roster_close(struct roster *roster);

/* Reads the labels. Members may be missing. */
int roster_read(struct roster *roster, struct ucfs_error *error);

/* Fills in stand-ins for the library to use and close, which leave the devices open. */
void roster_lend(const struct roster *roster, struct device *loans[UCFS_DEVICES_MAX]);

/* The size of a member, as the anchor has it. */
static inline uint64_t roster_member_bytes(const struct roster *roster, unsigned index)
{
    return (roster->anchor.members[index].clusters + 2ULL) * roster->super.cluster_size;
}

#endif
