/*
 * A process that aborts the FUSE connection if the daemon is killed.
 *
 * The kernel does that itself once /dev/fuse is closed. But a thread that is sending a notice may
 * be waiting, unkillably, for a lock whose holder waits for a reply. That thread keeps /dev/fuse
 * open, so without the guard both would wait for ever.
 */
#ifndef UCFS_MOUNT_GUARD_H
#define UCFS_MOUNT_GUARD_H

#include <sys/types.h>

/* Call from the main thread, with the mount's st_dev. Without a guard, the mount still works. */
void guard_start(dev_t device);
void guard_stop(void);

#endif
