/*
 * The mount namespace that -N names. Only the mount point is in it. The daemon stays in its own,
 * so that it runs none of a container's programs, and does not keep the namespace from ending.
 */
#ifndef UCFS_MOUNT_NAMESPACE_H
#define UCFS_MOUNT_NAMESPACE_H

#include <stdbool.h>
#include <stdio.h>

/* Takes a process ID or a namespace's file. Logs why, and returns -1, if it cannot be entered. */
int namespace_choose(const char *name);

bool namespace_is_chosen(void);

/*
 * Runs `work` in the chosen namespace, or here if there is none, and returns its result. Logs why,
 * and returns a negative errno, if it cannot enter.
 */
int namespace_call(int (*work)(void *), void *argument);

/* The mount table of the calling thread's namespace, for getmntent(); or NULL. */
FILE *namespace_open_table(void);

#endif
