/*
 * Files that the kernel holds, and that a daemon found lost when it took over. Writes to them are
 * discarded, since a proxy may stop at a failed one. All are added before any request is served.
 */
#ifndef UCFS_MOUNT_LOST_H
#define UCFS_MOUNT_LOST_H

#include "ucfs.h"

/* In ascending order. */
void lost_add(uint32_t ino);

bool lost_has(struct ucfs *volume, uint64_t ino);

#endif
