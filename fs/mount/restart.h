/*
 * `ucfs restart`. The daemon has the installed program check that it could take over, commits, and
 * exits. From there it is as after a crash, and the successor answers the request.
 */
#ifndef UCFS_MOUNT_RESTART_H
#define UCFS_MOUNT_RESTART_H

#include <sys/types.h>

#include "ucfs.h"

/* The first argument of that check. The others are for restart_check(). */
#define CHECK_FLAG "--could-take-over"
#define CHECK_ARGUMENTS 4

/* In the installed program. Answers on standard error, and returns -1 if it could not. */
int restart_check(char *const arguments[CHECK_ARGUMENTS]);

/* In a worker that has handed over. Returns only if this daemon is to carry on, and says why. */
void restart(struct ucfs *volume, const char *changes, pid_t caller, struct ucfs_error *error);

#endif
