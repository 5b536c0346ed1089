/*
 * The mount namespace that -N names. Only the mount point is in it. The daemon stays in its own,
 * so that it runs none of a container's programs, and does not keep the namespace from ending.
 */
#ifndef UCFS_MOUNT_NAMESPACE_H
#define UCFS_MOUNT_NAMESPACE_H

#include <limits.h>
#include <stdbool.h>
#include <stdio.h>
#include <sys/types.h>

/* For a successor to find it again. */
struct namespace_record {
    char path[PATH_MAX];
    dev_t device;
    ino_t inode;
};

void namespace_describe(struct namespace_record *record);
void namespace_resume(const struct namespace_record *record);

/* Takes a process ID or a namespace's file. Logs why, and returns -1, if it cannot be entered. */
int namespace_choose(const char *name);

/* Must stay open until the mount is made, so that no later namespace is taken for it. Or -1. */
int namespace_descriptor(void);

/* Closes that descriptor. */
void namespace_let_go(void);

bool namespace_is_chosen(void);

/*
 * Runs `work` in the chosen namespace, or here if there is none, and returns its result. Logs why,
 * and returns a negative errno, if it cannot enter.
 */
int namespace_call(int (*work)(void *), void *argument);

/* The mount table of the calling thread's namespace, for getmntent(); or NULL. */
FILE *namespace_open_table(void);

#endif
