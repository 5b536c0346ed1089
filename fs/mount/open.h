/* Opens the volume for a mount, with hooks that tie it to the daemon's threads and its log. */
#ifndef UCFS_MOUNT_OPEN_H
#define UCFS_MOUNT_OPEN_H

#include <signal.h>

#include "mountpoint.h"
#include "options.h"
#include "source.h"

/*
 * Adds the volume's other devices to `source` if need be, and clears `point` of dead mounts. One of
 * the blocked signals in `stop` during a rebuild ends the process. Logs why it returns NULL.
 */
struct ucfs *open_volume(struct source *source, const struct options *options,
                         struct mountpoint *point, const sigset_t *stop);

/* In a successor. NULL if it cannot; otherwise the volume awaits host_resume(). */
struct ucfs *open_inherited_volume(const struct options *options, struct ucfs_error *error);

#endif
