/* What a daemon must know of its mount, and the volume's descriptors, from one to the next. */
#ifndef UCFS_MOUNT_HANDOVER_H
#define UCFS_MOUNT_HANDOVER_H

#include "handshake.h"
#include "mountpoint.h"
#include "namespace.h"
#include "options.h"
#include "ucfs_host.h"

/* In kept memory. The first daemon fills it in, and it does not change. */
struct mount_record {
    unsigned flags; /* OPTION_ */
    bool verbose;
    dev_t device; /* the mount's st_dev */
    char path[PATH_MAX];
    char devices[UCFS_DEVICES_MAX][PATH_MAX]; /* as they were named */
    struct namespace_record namespace;
    struct agreement init;
};

/* What a daemon and its successor must agree on. */
const char *handover_version(void);

/* First of all, in any daemon. Logs why, and returns -1, if there is no memory. */
int handover_begin(void);

/* Logs that there will be no successor. The mount works all the same. */
void handover_give_up(const char *why);

struct mount_record *handover_record(void);

/* For host_open(). -1 if there can be no successor. */
int handover_shadow(void);

/* In the first daemon, once it has mounted. */
void handover_keep_volume(struct ucfs *volume);

/* In a successor: as host_take_over(). */
int handover_take_volume(const char *options, const struct ucfs_hooks *hooks, struct ucfs **volume,
                         struct ucfs_error *error);

/* Tells the keeper, which from now on replaces this daemon with its like. */
void handover_announce(struct ucfs *volume, const struct options *options);

/* Those of the daemon that has been announced. */
const struct options *handover_options(void);

#endif
