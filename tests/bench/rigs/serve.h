/* The plainest way to run a FUSE daemon. */
#ifndef BENCH_SERVE_H
#define BENCH_SERVE_H

#define FUSE_USE_VERSION 35

#include <fuse_lowlevel.h>
#include <stdbool.h>

/* Serves on one blocking thread until an unmount or a signal. Returns an exit status. */
int serve_fuse(const char *mount_point, const char *options,
               const struct fuse_lowlevel_ops *operations);

#endif
