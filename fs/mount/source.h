/* From the DEVICE argument to the paths of a volume's devices. */
#ifndef UCFS_MOUNT_SOURCE_H
#define UCFS_MOUNT_SOURCE_H

#include <limits.h>

struct source {
    char devices[PATH_MAX]; /* absolute paths joined by colons, for ucfs_open() */
    char first[PATH_MAX];   /* the first of them that exists, or "" */
};

/* Takes DEVICE[:DEVICE...], UUID=... or LABEL=... Logs why, and returns -1, if it cannot. */
int source_resolve(struct source *source, const char *argument);

#endif
