/* The directory to mount on, in the namespace chosen for it, and what the kernel has there now. */
#ifndef UCFS_MOUNT_MOUNTPOINT_H
#define UCFS_MOUNT_MOUNTPOINT_H

#include <limits.h>
#include <stdbool.h>
#include <sys/types.h>

#include "ucfs.h"

struct mountpoint {
    char path[PATH_MAX];   /* absolute, without links */
    bool is_ucfs;          /* the topmost mount here is a UCFS volume */
    bool is_dead;          /* the topmost mount here has lost its daemon */
    char source[PATH_MAX]; /* if is_ucfs, as in the mount table */
    unsigned flags;        /* likewise, as OPTION_ flags */
};

/* Looks at `directory`. Logs why, and returns -1, if it cannot be reached. */
int mountpoint_find(struct mountpoint *point, const char *directory);

/* Logs why, and returns -1, if this user cannot mount a volume there. */
int mountpoint_check(const struct mountpoint *point);

/* Is `path`, which need not exist, the mount point or beneath it? */
bool mountpoint_covers(const struct mountpoint *point, const char *path);

/* Takes the topmost mount away even if it is in use, then looks again. */
int mountpoint_detach(struct mountpoint *point);

/* The same for this daemon's own mount, whose connection has been closed. */
void mountpoint_unmount(const struct mountpoint *point);

/* Asks the daemon there for its volume's UUID. False if none answers. */
bool mountpoint_identify(const struct mountpoint *point, struct ucfs_identity *identity);

/* The st_dev of what is there now, or 0. Sends no request to a daemon. */
dev_t mountpoint_device(const struct mountpoint *point);

/* Runs a program from the system's PATH. Returns its exit status, or -1 after logging why. */
int run_program(const char *const argv[]);

#endif
