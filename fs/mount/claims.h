/* Exclusive claims on the volume's block devices, where neither library nor kernel has one. */
#ifndef UCFS_MOUNT_CLAIMS_H
#define UCFS_MOUNT_CLAIMS_H

#include <stdbool.h>

/* Is `path` a block device that anybody has claimed, this process included? */
bool claims_exist(const char *path);

/* Holds the device until claims_drop(). Logs why, and returns -1, if it cannot. */
int claims_add(const char *device);

/* In a successor: takes over those of the first daemon. */
void claims_inherit(void);

/* The keeper has its own copies, until kept_finish(). */
void claims_drop(void);

#endif
