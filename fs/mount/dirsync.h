/* The dirsync option. The kernel shows it on a FUSE mount, but leaves the work to the daemon. */
#ifndef UCFS_MOUNT_DIRSYNC_H
#define UCFS_MOUNT_DIRSYNC_H

#include "libfuse.h"

/* Makes the table's operations that change a directory commit before they reply. */
void dirsync_wrap(struct fuse_lowlevel_ops *table);

/* Call before sending a reply of success. Makes any commit that this thread's request owes. */
int dirsync_commit(void);

#endif
