/*
 * What mount(2) is asked for. libfuse could call it, but would not say why it failed, and before
 * 3.17 has no nosymfollow.
 */
#ifndef UCFS_MOUNT_KERNEL_H
#define UCFS_MOUNT_KERNEL_H

#include "mountpoint.h"
#include "options.h"

/* The MS_ flags for OPTION_ flags. */
unsigned long kernel_flags(unsigned flags);

/*
 * Each returns a descriptor of /dev/fuse on which INIT is waiting, or a negative errno. With
 * fuseblk, the kernel claims `device` and gives the mount its number; plain FUSE only shows `name`.
 */
int kernel_mount_fuseblk(const struct mountpoint *point, const struct options *options,
                         const char *device);
int kernel_mount_fuse(const struct mountpoint *point, const struct options *options,
                      const char *name);

/* The same plain mount as an option list, for libfuse to give fusermount3. Free `*list`. */
int kernel_list_options(const struct options *options, const char *name, char **list);

#endif
