/* The FUSE connection: mounting, the handshake with the kernel, and unmounting. */
#ifndef UCFS_MOUNT_SESSION_H
#define UCFS_MOUNT_SESSION_H

#include "mountpoint.h"
#include "options.h"

struct session_setup {
    struct ucfs *volume;
    const struct mountpoint *point; /* must last until session_end() */
    const struct options *options;
    const char *source;   /* for the mount table */
    bool on_block_device; /* `source` is one: mount as fuseblk */
};

/*
 * Mounts, and serves requests in other threads. Takes over the volume, even if it fails; it then
 * logs why and returns -1. An unmount sends this process SIGTERM.
 */
int session_start(const struct session_setup *setup);

/* Closes the volume and unmounts, if the kernel has not. Returns -1 if the last commit failed. */
int session_end(void);

#endif
