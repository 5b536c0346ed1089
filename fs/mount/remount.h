/* mount -o remount: changes the kernel's flags on a running mount. */
#ifndef UCFS_MOUNT_REMOUNT_H
#define UCFS_MOUNT_REMOUNT_H

#include "mountpoint.h"
#include "options.h"

/* Logs why, and returns -1, if it cannot. */
int remount(const struct mountpoint *point, const struct options *options);

#endif
