/*
 * Ending the FUSE connection by force.
 *
 * The kernel ends it once /dev/fuse is closed. But a thread that is sending a notice may be
 * waiting, unkillably, for a lock whose holder waits for a reply. That thread keeps /dev/fuse open,
 * so with no daemon left to reply, both would wait for ever.
 */
#ifndef UCFS_MOUNT_ABORT_H
#define UCFS_MOUNT_ABORT_H

#include <sys/types.h>

/* A descriptor for the mount with this st_dev; or -1, which is logged. */
int abort_open(dev_t device);

/* Takes that, even if it is -1. */
void abort_connection(int fd);

#endif
