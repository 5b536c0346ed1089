#include "remount.h"

#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <string.h>
#include <sys/mount.h>
#include <sys/xattr.h>
#include <unistd.h>

#include "kernel.h"
#include "log.h"
#include "namespace.h"
#include "protocol.h"

struct request {
    const struct mountpoint *point;
    const struct options *options;
};

static int set_flags(const struct mountpoint *point, unsigned options)
{
    if (mount(NULL, point->path, NULL, MS_REMOUNT | kernel_flags(options), NULL) == 0)
        return 0;
    return fail("cannot remount %s: %s; %s", point->path, strerror(errno),
                errno == EBUSY ? "stop the programs that write to it" : "do it as root");
}

static int commit(const struct mountpoint *point)
{
    int fd = open(point->path, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    int result = 0;

    if (fd < 0 || fsync(fd) < 0)
        result = fail("cannot commit %s: %s; see the system log", point->path, strerror(errno));
    if (fd >= 0)
        close(fd);
    return result;
}

/* Asks for a change that could have no effect: no attribute of this name can be set. */
static bool refuses_changes(const struct mountpoint *point)
{
    return removexattr(point->path, "user.ucfs.none") < 0 && errno == EROFS;
}

/* The kernel knows nothing of the files that are open through the preload library. */
static bool has_writing_clients(const struct mountpoint *point)
{
    char door[PATH_MAX + sizeof(DOOR_NAME)];

    snprintf(door, sizeof(door), "%s/" DOOR_NAME, point->path);
    return getxattr(door, DOOR_WRITERS, NULL, 0) > 0;
}

static int apply(void *argument)
{
    const struct mountpoint *point = ((struct request *)argument)->point;
    const struct options *options = ((struct request *)argument)->options;

    if (!point->is_ucfs || point->is_dead)
        return fail("no UCFS volume is running on %s; mount it without remount", point->path);
    if (options->flags & OPTION_READ_ONLY && has_writing_clients(point))
        return fail("cannot remount %s: %s; stop the programs that write to it", point->path,
                    strerror(EBUSY));
    if (set_flags(point, options->flags) < 0)
        return -1;
    has_writing_clients(point); /* so that the daemon holds them to the new flags at once */
    if (!(options->flags & OPTION_READ_ONLY) && refuses_changes(point)) {
        set_flags(point, options->flags | OPTION_READ_ONLY);
        return fail("the volume on %s was opened read-only; unmount it and mount it with rw",
                    point->path);
    }
    /* Not an error, because mount(8) adds whatever fstab says. */
    if (options->volume[0])
        log_message(LOG_WARNING, "a remount does not apply %s; to change that, unmount and mount",
                    options->volume);
    if (!(options->flags & OPTIONS_COMMIT_NAMES) != !(point->flags & OPTION_DIRSYNC))
        log_message(LOG_WARNING, "a remount leaves dirsync %s; to change that, unmount and mount",
                    point->flags & OPTION_DIRSYNC ? "on" : "off");
    return commit(point);
}

int remount(const struct mountpoint *point, const struct options *options)
{
    return namespace_call(apply, &(struct request){point, options}) < 0 ? -1 : 0;
}

bool is_mounted_already(const struct mountpoint *point, const struct source *source,
                        const struct options *options)
{
    struct running_volume running;

    /* A copy has the UUID too. It is elsewhere, or else has taken the path but is not open. */
    if (!mountpoint_identify(point, &running) || !source_overlaps(source, &running.source) ||
        !source_is_volume(source, &running.identity, options->flags & OPTION_DEGRADED) ||
        ucfs_wait_closed(source->devices) != -EBUSY)
        return false;
    if (kernel_flags(point->flags) != kernel_flags(options->flags))
        log_message(LOG_WARNING,
                    "%s is already mounted on %s, with other options; to change them, use -o "
                    "remount",
                    source->devices, point->path);
    else
        log_message(LOG_INFO, "%s is already mounted on %s, and keeps its options", source->devices,
                    point->path);
    return true;
}
