/*
 * Chooses the type of mount. fuseblk keeps its st_dev and makes umount wait for the daemon, so root
 * gets that if the kernel allows it. Otherwise the mount is plain FUSE.
 */
#ifndef UCFS_MOUNT_CONNECTION_H
#define UCFS_MOUNT_CONNECTION_H

#include "mountpoint.h"
#include "options.h"
#include "source.h"

struct connection {
    int fd;    /* /dev/fuse; or -1, and nothing is mounted yet: only fusermount3 may do it */
    int claim; /* or -1: on a device that the kernel would not take, until the volume is closed */
    char obstacle[PATH_MAX + 128]; /* why root has no fuseblk; otherwise empty */
};

/* Mounts, and sets `source` to the devices in use. Logs why, and returns -1, if it cannot. */
int connection_open(struct connection *connection, struct ucfs *volume, struct source *source,
                    const struct options *options, const struct mountpoint *point);

/* Once mounted, tells root what a plain mount lacks. */
void connection_warn(const struct connection *connection);

#endif
