/* The FUSE connection: mounting it or taking it over, serving it, and unmounting. */
#ifndef UCFS_MOUNT_SESSION_H
#define UCFS_MOUNT_SESSION_H

#include "mountpoint.h"
#include "options.h"
#include "source.h"

/*
 * Mounts. Takes over the volume, even if it fails; it then logs why and returns -1. `point` must
 * last until session_end().
 */
int session_start(struct ucfs *volume, struct source *source, const struct options *options,
                  const struct mountpoint *point);

/* A successor's way: the first before it opens the volume. After a failure it can only exit. */
void session_inherit_requests(void);
int session_take_over(struct ucfs *volume, const struct options *options,
                      const struct mountpoint *point, struct ucfs_error *error);

/* After either: serves requests in other threads. An unmount sends this process SIGTERM. */
void session_serve(void);

/* Closes the volume and unmounts, if the kernel has not. Returns -1 if the last commit failed. */
int session_end(void);

#endif
