/* The DEVICE argument, and the block devices that it stands for. */
#ifndef UCFS_MOUNT_SOURCE_H
#define UCFS_MOUNT_SOURCE_H

#include <limits.h>

#include "ucfs.h"

struct source {
    char devices[PATH_MAX]; /* paths joined by colons, for ucfs_open() */
};

/*
 * Takes DEVICE[:DEVICE...], UUID=... or LABEL=... A device that another is built on, such as a path
 * of a multipath device, gives way to that one. Logs why, and returns -1, if it cannot.
 */
int source_resolve(struct source *source, const char *argument);

bool source_is_one_block_device(const struct source *source);

/* Does `device` belong to the same volume as one of the devices? */
bool source_shares_volume(const struct source *source, const char *device);

/* Are the devices that can be read all of this volume? With `degraded`, some may be of none. */
bool source_is_volume(const struct source *source, const struct ucfs_identity *volume,
                      bool degraded);

/* Replaces one device with all the block devices that carry its UUID. */
void source_add_siblings(struct source *source);

/* The absolute paths of the devices in use, as far as they fit. Returns the first, as given. */
const char *source_of_volume(struct source *source, struct ucfs *volume);

#endif
