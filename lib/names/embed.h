/* Volumes on devices and a clock of the caller's making, for the offline tools and for tests. */
#ifndef UCFS_NAMES_EMBED_H
#define UCFS_NAMES_EMBED_H

#include "base/clock.h"
#include "disk/device.h"
#include "ucfs.h"

struct embedding {
    struct device **devices;
    size_t device_count;
    const struct clock *clock;
    /*
     * Start no threads. Callers do whatever work their own calls need, and volume_run_background()
     * does the rest, so that the same calls always cause the same I/O.
     */
    bool threadless;
    uint64_t seed; /* for volume_format(), to make the same volume every time; 0: random */

    const int *shadow; /* from host_new_shadow(), or NULL */
    bool inherits;     /* as host_take_over() */
};

/* As ucfs_format(), without its checks for other users of the devices. Leaves them open. */
int volume_format(const struct embedding *embedding, const struct ucfs_format_options *options,
                  struct ucfs_error *error);

/* As ucfs_open(). The volume closes the devices, even if it fails to open. */
int volume_open(const struct embedding *embedding, const char *options,
                const struct ucfs_hooks *hooks, struct ucfs **volume, struct ucfs_error *error);

/* Does all background work that is due: write-back, cleaning, commits, snapshots, warming. */
void volume_run_background(struct ucfs *volume);

/* Frees the volume without writing anything more, as a kill would. */
void volume_abandon(struct ucfs *volume);

#endif
