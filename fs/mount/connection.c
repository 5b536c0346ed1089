#include "connection.h"

#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <string.h>
#include <unistd.h>

#include "kernel.h"
#include "libfuse.h"
#include "log.h"
#include "loop.h"
#include "namespace.h"

struct attempt {
    struct connection *connection;
    const struct options *options;
    const struct mountpoint *point;
};

static int claim(const char *device)
{
    return open(device, O_RDONLY | O_EXCL | O_CLOEXEC);
}

/* The kernel would answer a mount of a device that a dead mount still holds with that mount. */
static bool is_claimed(const char *device)
{
    int fd = claim(device);

    if (fd < 0)
        return errno == EBUSY;
    close(fd);
    return false;
}

/*
 * The kernel refuses in a user namespace, and with bdev_allow_write_mounted=0 for a device that is
 * open for writing.
 */
static bool try_fuseblk(struct attempt *attempt, const char *device)
{
    struct connection *connection = attempt->connection;
    int fd = kernel_mount_fuseblk(attempt->point, attempt->options, device);

    if (fd < 0)
        snprintf(connection->obstacle, sizeof(connection->obstacle),
                 "fuseblk was refused for %s (%s)", device, strerror(-fd));
    else
        connection->fd = fd;
    return fd >= 0;
}

static bool try_loop_device(struct attempt *attempt, const char *backing)
{
    struct connection *connection = attempt->connection;
    char path[LOOP_PATH_SIZE];
    int loop = loop_attach(backing, path);

    if (loop < 0) {
        snprintf(connection->obstacle, sizeof(connection->obstacle),
                 "there is no loop device for %s", backing);
        return false;
    }

    bool mounted = try_fuseblk(attempt, path);

    close(loop);
    return mounted;
}

/* On the volume's own block device, or else a loop device. Fails only if plain FUSE is unsafe. */
static int try_block_device(struct attempt *attempt, struct ucfs *volume, const char *first)
{
    const char *device = ucfs_yield_device(volume);

    if (!device) {
        try_loop_device(attempt, first);
    } else if (is_claimed(device)) {
        log_message(LOG_WARNING,
                    "a process still uses an old mount of %s, so st_dev differs until the next "
                    "mount",
                    device);
        try_loop_device(attempt, device);
    } else if (!try_fuseblk(attempt, device) && (attempt->connection->claim = claim(device)) < 0) {
        /* Nothing else would keep other file systems' tools off the device. */
        return fail("%s is in use (%s); unmount it, or stop what holds it", device,
                    strerror(errno));
    }
    return 0;
}

static int check_fusermount(const struct options *options)
{
    if (options->flags & OPTION_NO_SYMFOLLOW && fuse_version() < FUSE_MAKE_VERSION(3, 17))
        return fail("fusermount3 has no nosymfollow before libfuse 3.17; mount as root, or leave "
                    "it out");
    return 0;
}

static int mount_plain(struct attempt *attempt, const char *name)
{
    int fd = kernel_mount_fuse(attempt->point, attempt->options, name);

    if (fd == -EPERM && !namespace_is_chosen())
        return check_fusermount(attempt->options);
    if (fd < 0)
        return fail("cannot mount on %s: %s; check the options, and see dmesg",
                    attempt->point->path, strerror(-fd));
    attempt->connection->fd = fd;
    return 0;
}

int connection_open(struct connection *connection, struct ucfs *volume, struct source *source,
                    const struct options *options, const struct mountpoint *point)
{
    struct attempt attempt = {connection, options, point};
    const char *first = source_of_volume(source, volume);

    *connection = (struct connection){.fd = -1, .claim = -1};
    if (geteuid() == 0 && try_block_device(&attempt, volume, first) < 0)
        return -1;
    return connection->fd >= 0 ? 0 : mount_plain(&attempt, source->devices);
}

void connection_warn(const struct connection *connection)
{
    if (connection->obstacle[0])
        log_message(LOG_WARNING,
                    "%s, so this is a plain FUSE mount: st_dev can change at each mount, which "
                    "empties Apache's cache, and only umount -c waits for the last commit",
                    connection->obstacle);
}
