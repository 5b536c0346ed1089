/* How the keeper starts a daemon. Each dies with the keeper, until it says otherwise. */
#ifndef UCFS_MOUNT_LAUNCH_H
#define UCFS_MOUNT_LAUNCH_H

#include <sys/types.h>

#include "wire.h"

/* As fork(). It completes the briefing, and gives the keeper its end of the daemon's socket. */
pid_t launch_first(struct briefing *briefing, int *socket);

/* The same, but the child runs the last daemon's program, or else the `installed` one. */
pid_t launch_successor(struct briefing *briefing, bool installed, const char *directory,
                       int *socket);

#endif
