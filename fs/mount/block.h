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

bool block_is_device(const char *path);

/* Is `path` a block device that has a holder? */
bool block_has_holder(const char *path);

/* Is `upper` a holder of `lower` or of its disk, at any remove, or a partition of one? */
bool block_is_built_on(const char *upper, const char *lower);

/* The device or image that `path` shows through loop devices; otherwise `path` itself. */
void block_beneath_loops(const char *path, char beneath[PATH_MAX]);

/* Do the paths lead to one device or image, through loop devices or not? */
bool block_is_same(const char *one, const char *other);

#endif
