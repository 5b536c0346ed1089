/* Requests for a mount that is running: mount -o remount, and the same mount again. */
#ifndef UCFS_MOUNT_REMOUNT_H
#define UCFS_MOUNT_REMOUNT_H

#include "mountpoint.h"
#include "options.h"
#include "source.h"

/* Logs why, and returns -1, if it cannot. */
int remount(const struct mountpoint *point, const struct options *options);

/*
 * Is this volume running on `point`? mount -a asks again for one that it cannot match with the
 * mount table, which shows only one of its disks. Warns if the kernel's flags are not `options`.
 */
bool is_mounted_already(const struct mountpoint *point, const struct source *source,
                        const struct options *options);

#endif
