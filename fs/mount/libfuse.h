/* libfuse's low-level API, at a version that 3.14 and 3.17 both offer. */
#ifndef UCFS_MOUNT_LIBFUSE_H
#define UCFS_MOUNT_LIBFUSE_H

#define FUSE_USE_VERSION 312
#include <fuse_lowlevel.h>

#endif
