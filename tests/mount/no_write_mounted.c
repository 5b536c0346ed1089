/*
 * Preloaded, this applies the rule of a kernel booted with bdev_allow_write_mounted=0: a block
 * device that is open for writing cannot be mounted. It sees only this process's descriptors.
 */
#include <errno.h>
#include <fcntl.h>
#include <stdbool.h>
#include <string.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <unistd.h>

#define DESCRIPTORS_MAX 1024

int mount(const char *source, const char *target, const char *type, unsigned long flags,
          const void *data);

static bool is_open_for_writing(const char *device)
{
    struct stat wanted, status;

    if (stat(device, &wanted) < 0)
        return false;
    for (int fd = 0; fd < DESCRIPTORS_MAX; fd++)
        if (fstat(fd, &status) == 0 && S_ISBLK(status.st_mode) &&
            status.st_rdev == wanted.st_rdev && (fcntl(fd, F_GETFL) & O_ACCMODE) != O_RDONLY)
            return true;
    return false;
}

int mount(const char *source, const char *target, const char *type, unsigned long flags,
          const void *data)
{
    if (type && strncmp(type, "fuseblk", strlen("fuseblk")) == 0 && is_open_for_writing(source)) {
        errno = EBUSY;
        return -1;
    }
    return (int)syscall(SYS_mount, source, target, type, flags, data);
}
