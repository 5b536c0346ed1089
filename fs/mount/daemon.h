/* A daemon's life. Both of these return when it has unmounted; or log why, and return -1. */
#ifndef UCFS_MOUNT_DAEMON_H
#define UCFS_MOUNT_DAEMON_H

#include "command.h"
#include "mountpoint.h"
#include "source.h"

/* Starts the keeper, and as its first daemon opens the volume and mounts it. */
int daemon_mount(const struct command *command, struct source *source, struct mountpoint *point);

/* Goes on from a daemon that has died or left. `fd` has the keeper's briefing. */
int daemon_take_over(int fd);

#endif
