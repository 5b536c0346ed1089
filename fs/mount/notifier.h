/*
 * Tells the kernel to drop what it has cached, from threads that hold no lock: the kernel may need
 * a reply from us before it can. Posting a notice never waits, and while the notifier runs none is
 * dropped. That takes bounded memory, since the volume asks only about inodes that the kernel
 * holds, and for each name once.
 */
#ifndef UCFS_MOUNT_NOTIFIER_H
#define UCFS_MOUNT_NOTIFIER_H

#include "libfuse.h"
#include "ucfs.h"

int notifier_start(struct fuse_session *session, struct ucfs *volume);

/* From now on the notifier does not use the volume, which may be closed. */
void notifier_leave_volume(void);

/* The workers must still be running. */
void notifier_stop(void);

void notifier_drop_attributes(fuse_ino_t ino);

/* The kernel then forgets the inode, unless it is in use. The volume is told when it has chosen. */
void notifier_drop_name(fuse_ino_t parent, const char *name);

#endif
