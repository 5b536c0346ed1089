#include "mountpoint.h"

#include <errno.h>
#include <fcntl.h>
#include <linux/limits.h>
#include <mntent.h>
#include <spawn.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mount.h>
#include <sys/stat.h>
#include <sys/statfs.h>
#include <sys/sysmacros.h>
#include <sys/wait.h>
#include <sys/xattr.h>
#include <unistd.h>

#include "log.h"
#include "namespace.h"
#include "options.h"

/* A call's arguments, for namespace_call(). */
struct query {
    const struct mountpoint *point;
    void *answer;
};

/* realpath() would look inside a name that ends in a slash, which a dead mount does not allow. */
static int resolve(const char *directory, char path[PATH_MAX])
{
    char trimmed[PATH_MAX];
    size_t length = strlen(directory);

    if (length >= sizeof(trimmed))
        return -ENAMETOOLONG;
    while (length > 1 && directory[length - 1] == '/')
        length--;
    snprintf(trimmed, sizeof(trimmed), "%.*s", (int)length, directory);
    return realpath(trimmed, path) ? 0 : -errno;
}

static unsigned flags_of(const struct mntent *entry)
{
    return (hasmntopt(entry, "ro") ? OPTION_READ_ONLY : 0) |
           (hasmntopt(entry, "nosuid") ? 0 : OPTION_SUID) |
           (hasmntopt(entry, "nodev") ? 0 : OPTION_DEV) |
           (hasmntopt(entry, "noexec") ? OPTION_NO_EXEC : 0) |
           (hasmntopt(entry, "sync") ? OPTION_SYNC : 0) |
           (hasmntopt(entry, "dirsync") ? OPTION_DIRSYNC : 0) |
           (hasmntopt(entry, "nosymfollow") ? OPTION_NO_SYMFOLLOW : 0);
}

static void inspect(struct mountpoint *point)
{
    FILE *table = namespace_open_table();
    char line[4 * PATH_MAX];
    struct mntent entry;
    struct statfs space;

    /* Unlike stat(), statfs() is never answered from the kernel's cache. */
    point->is_dead =
        statfs(point->path, &space) < 0 && (errno == ENOTCONN || errno == ECONNABORTED);
    point->is_ucfs = point->is_fuseblk = false;
    if (!table)
        return;
    while (getmntent_r(table, &entry, line, sizeof(line))) {
        if (strcmp(entry.mnt_dir, point->path) != 0)
            continue;
        point->is_fuseblk = strcmp(entry.mnt_type, "fuseblk.ucfs") == 0;
        point->is_ucfs = point->is_fuseblk || strcmp(entry.mnt_type, "fuse.ucfs") == 0;
        snprintf(point->source, sizeof(point->source), "%s", entry.mnt_fsname);
        point->flags = flags_of(&entry);
    }
    fclose(table);
}

struct search {
    struct mountpoint *point;
    const char *directory;
};

static int find(void *argument)
{
    const struct search *search = argument;
    int result = resolve(search->directory, search->point->path);

    if (result == -ENOENT)
        return fail("mount point %s does not exist; create it with mkdir -p", search->directory);
    if (result < 0)
        return fail("cannot reach mount point %s: %s; check its path", search->directory,
                    strerror(-result));
    inspect(search->point);
    return 0;
}

int mountpoint_find(struct mountpoint *point, const char *directory)
{
    return namespace_call(find, &(struct search){point, directory}) < 0 ? -1 : 0;
}

static int check_fuse_device(void)
{
    int fd = open("/dev/fuse", O_RDWR | O_CLOEXEC);

    if (fd >= 0)
        return close(fd);
    if (errno == ENOENT || errno == ENODEV)
        return fail("FUSE is not available; run modprobe fuse, or give the container /dev/fuse");
    return fail("cannot open /dev/fuse: %s; mount as root, or have this user given access to it",
                strerror(errno));
}

static int check_directory(void *argument)
{
    const struct mountpoint *point = argument;
    struct stat status;

    if (point->is_dead && !point->is_ucfs)
        return fail("%s holds a dead mount of another file system; unmount it", point->path);
    if (point->is_dead)
        return 0;
    if (stat(point->path, &status) < 0)
        return fail("cannot reach mount point %s: %s; check its path", point->path,
                    strerror(errno));
    if (!S_ISDIR(status.st_mode))
        return fail("mount point %s is not a directory; the device comes first, then a directory",
                    point->path);
    if (geteuid() != 0 && access(point->path, W_OK) < 0)
        return fail("you cannot write to mount point %s; choose a directory of your own",
                    point->path);
    return 0;
}

int mountpoint_check(const struct mountpoint *point)
{
    return namespace_call(check_directory, (void *)point) < 0 ? -1 : check_fuse_device();
}

bool mountpoint_covers(const struct mountpoint *point, const char *path)
{
    char ancestor[PATH_MAX], real[PATH_MAX];
    size_t length = strlen(point->path);

    snprintf(ancestor, sizeof(ancestor), "%s%s", path[0] == '/' ? "" : "./", path);
    while (resolve(ancestor, real) < 0) {
        char *slash = strrchr(ancestor, '/');

        if (!slash)
            return false;
        *slash = '\0';
    }
    return strncmp(real, point->path, length) == 0 && (real[length] == '/' || !real[length]);
}

static int unmount_lazily(void *argument)
{
    const struct mountpoint *point = argument;
    const char *const fusermount[] = {"fusermount3", "-uzq", "--", point->path, NULL};
    int result = umount2(point->path, MNT_DETACH | UMOUNT_NOFOLLOW) < 0 ? -errno : 0;

    return result == -EPERM && !namespace_is_chosen() && run_program(fusermount) == 0 ? 0 : result;
}

static int detach(void *argument)
{
    struct mountpoint *point = argument;

    if (unmount_lazily(point) < 0)
        return fail("cannot remove the dead mount on %s; have root unmount it", point->path);
    inspect(point);
    return 0;
}

int mountpoint_detach(struct mountpoint *point)
{
    return namespace_call(detach, point) < 0 ? -1 : 0;
}

void mountpoint_unmount(const struct mountpoint *point)
{
    int result = namespace_call(unmount_lazily, (void *)point);

    if (result < 0)
        log_message(LOG_WARNING, "cannot unmount %s: %s; run umount", point->path,
                    strerror(-result));
}

/* A relative path is the daemon's own, and one with an escape in it leads nowhere. */
static void add_absolute_paths(const char *stats, char devices[PATH_MAX])
{
    static const char key[] = "\"path\":\"";

    for (const char *path = stats; (path = strstr(path, key));) {
        path += strlen(key);

        size_t used = strlen(devices), length = strcspn(path, "\"");

        if (path[0] == '/' && used + length + 2 <= PATH_MAX)
            snprintf(devices + used, PATH_MAX - used, ":%.*s", (int)length, path);
    }
}

static int read_volume(void *argument)
{
    static char stats[XATTR_SIZE_MAX + 1];
    const struct query *query = argument;
    struct running_volume *volume = query->answer;
    ssize_t length = getxattr(query->point->path, "user.ucfs.stats", stats, XATTR_SIZE_MAX);

    if (length < 0)
        return -1;
    stats[length] = '\0';
    memcpy(volume->source.devices, query->point->source, sizeof(volume->source.devices));
    add_absolute_paths(stats, volume->source.devices);

    const char *field = strstr(stats, "\"uuid\":");

    return field && sscanf(field, "\"uuid\":\"%36[^\"]", volume->identity.uuid) == 1 ? 0 : -1;
}

bool mountpoint_identify(const struct mountpoint *point, struct running_volume *volume)
{
    return point->is_ucfs && !point->is_dead &&
           namespace_call(read_volume, &(struct query){point, volume}) == 0;
}

static int read_device(void *argument)
{
    const struct query *query = argument;
    struct statx status;

    if (statx(AT_FDCWD, query->point->path, AT_STATX_DONT_SYNC, 0, &status) < 0)
        return -1;
    *(dev_t *)query->answer = makedev(status.stx_dev_major, status.stx_dev_minor);
    return 0;
}

dev_t mountpoint_device(const struct mountpoint *point)
{
    dev_t device = 0;

    namespace_call(read_device, &(struct query){point, &device});
    return device;
}

int run_program(const char *const argv[])
{
    pid_t child;
    int status;
    int error = posix_spawnp(&child, argv[0], NULL, NULL, (char *const *)argv, environ);

    if (error)
        return fail("cannot run %s: %s; install it", argv[0], strerror(error));
    if (waitpid(child, &status, 0) < 0 || !WIFEXITED(status))
        return fail("%s did not finish; try again", argv[0]);
    return WEXITSTATUS(status);
}
