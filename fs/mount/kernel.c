#include "kernel.h"

#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <sys/mount.h>
#include <sys/stat.h>
#include <unistd.h>

#include "libfuse.h"
#include "namespace.h"

#define DATA_MAX 4096 /* the kernel reads one page of options, and drops the rest */

/* fuseblk's default of 512 is refused on a disk with larger sectors. No volume has any above this.
 */
#define BLOCK_SIZE_OPTION "blksize=4096,"

struct call {
    const char *source, *target, *type;
    dev_t device; /* 0 for plain FUSE */
    unsigned long flags;
    char data[DATA_MAX];
};

unsigned long kernel_flags(unsigned flags)
{
    return MS_NOATIME | (flags & OPTION_READ_ONLY ? MS_RDONLY : 0) |
           (flags & OPTION_SUID ? 0 : MS_NOSUID) | (flags & OPTION_DEV ? 0 : MS_NODEV) |
           (flags & OPTION_NO_EXEC ? MS_NOEXEC : 0) | (flags & OPTION_SYNC ? MS_SYNCHRONOUS : 0) |
           (flags & OPTIONS_COMMIT_NAMES ? MS_DIRSYNC : 0) |
           (flags & OPTION_NO_SYMFOLLOW ? MS_NOSYMFOLLOW : 0);
}

static bool allows_others(const struct options *options)
{
    return options->flags & OPTION_ALLOW_OTHER || geteuid() == 0;
}

static int call_mount(void *argument)
{
    const struct call *call = argument;
    struct stat status;

    /* In another namespace, the path may lead to another disk. */
    if (call->device && (stat(call->source, &status) < 0 || status.st_rdev != call->device))
        return -ENXIO;
    return mount(call->source, call->target, call->type, call->flags, call->data) < 0 ? -errno : 0;
}

static int mount_connection(struct call *call, const struct options *options)
{
    int fd = open("/dev/fuse", O_RDWR | O_CLOEXEC);

    if (fd < 0)
        return -errno;
    call->flags = kernel_flags(options->flags);

    int length = snprintf(call->data, sizeof(call->data),
                          "fd=%d,rootmode=%o,user_id=%u,group_id=%u,default_permissions,%s%s%s", fd,
                          S_IFDIR, getuid(), getgid(), allows_others(options) ? "allow_other," : "",
                          call->device ? BLOCK_SIZE_OPTION : "", options->security);
    int result = length < DATA_MAX ? namespace_call(call_mount, call) : -E2BIG;

    if (result == 0)
        return fd;
    close(fd);
    return result;
}

int kernel_mount_fuseblk(const struct mountpoint *point, const struct options *options,
                         const char *device)
{
    struct call call = {.source = device, .target = point->path, .type = "fuseblk.ucfs"};
    struct stat status;

    if (stat(device, &status) < 0)
        return -errno;
    call.device = status.st_rdev;
    return mount_connection(&call, options);
}

int kernel_mount_fuse(const struct mountpoint *point, const struct options *options,
                      const char *name)
{
    struct call call = {.source = name, .target = point->path, .type = "fuse.ucfs"};

    return mount_connection(&call, options);
}

int kernel_list_options(const struct options *options, const char *name, char **list)
{
    unsigned flags = options->flags;
    char fsname[PATH_MAX + 8];
    const char *const wanted[] = {
        "subtype=ucfs,default_permissions,noatime",
        flags & OPTION_READ_ONLY ? "ro" : "rw",
        flags & OPTION_SUID ? "suid" : "nosuid",
        flags & OPTION_DEV ? "dev" : "nodev",
        flags & OPTION_NO_EXEC ? "noexec" : "exec",
        flags & OPTION_SYNC ? "sync" : "async",
        flags & OPTIONS_COMMIT_NAMES ? "dirsync" : "",
        flags & OPTION_NO_SYMFOLLOW ? "nosymfollow" : "",
        allows_others(options) ? "allow_other" : "",
        options->security,
    };

    for (size_t i = 0; i < sizeof(wanted) / sizeof(wanted[0]); i++)
        if (wanted[i][0] && fuse_opt_add_opt(list, wanted[i]) < 0)
            return -1;
    snprintf(fsname, sizeof(fsname), "fsname=%s", name);
    return fuse_opt_add_opt_escaped(list, fsname);
}
