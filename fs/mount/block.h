/* What sysfs says of block devices. */
#ifndef UCFS_MOUNT_BLOCK_H
#define UCFS_MOUNT_BLOCK_H

#include <limits.h>
#include <stdbool.h>

#define BLOCK_DEVICES "/sys/class/block/*" /* for glob() */

struct block_device {
    char path[sizeof("/dev/") + NAME_MAX];
    /* A device that is built on this one or on its disk, such as a multipath map or an array. */
    char holder[sizeof("/dev/") + NAME_MAX];
    bool is_alias; /* a loop device that shows another block device from its start */
};

/* Takes one of BLOCK_DEVICES. */
void block_describe(const char *directory, struct block_device *device);

/* Is `path` a block device that has a holder? */
bool block_has_holder(const char *path);

#endif
