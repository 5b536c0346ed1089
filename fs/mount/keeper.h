/*
 * The keeper: the daemon's parent. It holds the FUSE connection and whatever else a daemon gives
 * it, and when one dies or leaves, starts the next. It has one thread, and never waits for the
 * mount. fs/keeper/wire.h has what they say to each other.
 */
#ifndef UCFS_MOUNT_KEEPER_H
#define UCFS_MOUNT_KEEPER_H

#include <signal.h>
#include <stdbool.h>

struct keeping {
    char **argv; /* main()'s, which the keeper overwrites with its own name */
    const char *directory;
    bool is_foreground;
    const sigset_t *stop_signals; /* blocked; they are passed on to the daemon */
};

/*
 * Forks, and returns in the first daemon; or logs why it cannot, and returns -1. The keeper exits
 * with the status of the last daemon. Call it before any thread starts.
 */
int keeper_start(const struct keeping *keeping);

#endif
