/* From the DEVICE argument to the paths of a volume's devices. */
#ifndef UCFS_MOUNT_SOURCE_H
#define UCFS_MOUNT_SOURCE_H

#include <limits.h>
#include <stdbool.h>

struct source {
    char devices[PATH_MAX]; /* absolute paths joined by colons, for ucfs_open() */
    char first[PATH_MAX];   /* the first of them that exists, or "" */
};

/* Takes DEVICE[:DEVICE...], UUID=... or LABEL=... Logs why, and returns -1, if it cannot. */
int source_resolve(struct source *source, const char *argument);

bool source_is_one_block_device(const struct source *source);

/* Replaces the devices with all the block devices that carry the UUID of the first. */
void source_add_siblings(struct source *source);

#endif
