#include "remount.h"

#include <errno.h>
#include <fcntl.h>
#include <string.h>
#include <sys/mount.h>
#include <sys/xattr.h>
#include <unistd.h>

#include "log.h"

static int set_flags(const struct mountpoint *point, unsigned options)
{
    unsigned long flags = MS_REMOUNT | MS_NOATIME;

    flags |= options & OPTION_READ_ONLY ? MS_RDONLY : 0;
    flags |= options & OPTION_SUID ? 0 : MS_NOSUID;
    flags |= options & OPTION_DEV ? 0 : MS_NODEV;
    flags |= options & OPTION_NO_EXEC ? MS_NOEXEC : 0;
    flags |= options & OPTION_SYNC ? MS_SYNCHRONOUS : 0;
    if (mount(NULL, point->path, NULL, flags, NULL) == 0)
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

int remount(const struct mountpoint *point, const struct options *options)
{
    if (!point->is_ucfs || point->is_dead)
        return fail("no UCFS volume is running on %s; mount it without remount", point->path);
    if (set_flags(point, options->flags) < 0)
        return -1;
    if (!(options->flags & OPTION_READ_ONLY) && refuses_changes(point)) {
        set_flags(point, options->flags | OPTION_READ_ONLY);
        return fail("the volume on %s was opened read-only; unmount it and mount it with rw",
                    point->path);
    }
    /* Not an error, because mount(8) adds whatever fstab says. */
    if (options->volume[0])
        log_message(LOG_WARNING, "a remount does not apply %s; to change that, unmount and mount",
                    options->volume);
    return commit(point);
}
