/*
 * Tells the kernel to drop what it has cached, from threads that hold no lock: the kernel may need
 * a reply from us before it can. Notices never wait, and are dropped if too many are queued or the
 * notifier is not running.
 */
#ifndef UCFS_MOUNT_NOTIFIER_H
#define UCFS_MOUNT_NOTIFIER_H

#include "libfuse.h"

int notifier_start(struct fuse_session *session);

/* The workers must still be running. */
void notifier_stop(void);

void notifier_drop_attributes(fuse_ino_t ino);

/* The kernel then forgets the inode, unless it is in use. */
void notifier_drop_name(fuse_ino_t parent, const char *name);

#endif
