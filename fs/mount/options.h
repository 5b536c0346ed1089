/* Sorts a mount option list into what concerns this program, the kernel and the library. */
#ifndef UCFS_MOUNT_OPTIONS_H
#define UCFS_MOUNT_OPTIONS_H

#include "ucfs.h"

#define OPTIONS_MAX 8192 /* bytes in each of the lists below */

enum {
    OPTION_READ_ONLY = 1 << 0,
    OPTION_SUID = 1 << 1,
    OPTION_DEV = 1 << 2,
    OPTION_NO_EXEC = 1 << 3,
    OPTION_SYNC = 1 << 4,
    OPTION_ALLOW_OTHER = 1 << 5,
    OPTION_FOREGROUND = 1 << 6,
    OPTION_REMOUNT = 1 << 7,
    OPTION_DEGRADED = 1 << 8,
    OPTION_DIRSYNC = 1 << 9,
    OPTION_NO_SYMFOLLOW = 1 << 10,
    OPTION_NO_PRELOAD = 1 << 11,

    OPTIONS_COMMIT_NAMES = OPTION_SYNC | OPTION_DIRSYNC, /* sync includes dirsync */
};

/* All zeroes is the default. */
struct options {
    unsigned flags;
    char security[OPTIONS_MAX]; /* SELinux contexts, for the kernel */
    char volume[OPTIONS_MAX];   /* all that is not generic, for ucfs_open() to judge */
};

/* Adds a comma-separated list. Of two opposites, the later wins. -E2BIG if it does not fit. */
int options_add(struct options *options, const char *list, struct ucfs_error *error);

/* Leaves the volume's options that a successor needs: the last of each, and no rebuild. */
void options_tidy(struct options *options);

/* Adds state=`path`. -EINVAL if no option could say that. */
int options_set_state(struct options *options, const char *path, struct ucfs_error *error);

/* Copies the value of the last `name`=VALUE among the volume's options. False if there is none. */
bool options_value(const struct options *options, const char *name, char value[OPTIONS_MAX]);

#endif
