/* The FUSE connection: mounting, the handshake with the kernel, and unmounting. */
#ifndef UCFS_MOUNT_SESSION_H
#define UCFS_MOUNT_SESSION_H

#include "mountpoint.h"
#include "options.h"
#include "source.h"

/*
 * Mounts, and serves requests in other threads. Takes over the volume, even if it fails; it then
 * logs why and returns -1. `point` must last until session_end(). An unmount sends this process
 * SIGTERM.
 */
int session_start(struct ucfs *volume, struct source *source, const struct options *options,
                  const struct mountpoint *point);

/* Closes the volume and unmounts, if the kernel has not. Returns -1 if the last commit failed. */
int session_end(void);

#endif
