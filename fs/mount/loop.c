#include "loop.h"

#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <linux/loop.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/ioctl.h>
#include <unistd.h>
#include <xxhash.h>

#include "log.h"

/* Well above the numbers that losetup hands out. */
#define FIRST_NUMBER 256
#define NUMBERS 256

#define ATTEMPTS 20
#define RETRY_MICROSECONDS 25000

static int configure(int number, const struct loop_config *config, char path[LOOP_PATH_SIZE])
{
    snprintf(path, LOOP_PATH_SIZE, "/dev/loop%d", number);

    int fd = open(path, O_RDWR | O_CLOEXEC);
    int result = fd < 0 || ioctl(fd, LOOP_CONFIGURE, config) < 0 ? -errno : fd;

    if (result < 0 && fd >= 0)
        close(fd);
    return result;
}

/* The last mount's device may take a moment to detach. */
static int attach_usual(int control, int number, const struct loop_config *config, char *path)
{
    int fd = -EBUSY;

    ioctl(control, LOOP_CTL_ADD, number); /* it may well exist */
    for (int attempt = 0; attempt < ATTEMPTS && (fd == -EBUSY || fd == -ENXIO); attempt++) {
        if (attempt)
            usleep(RETRY_MICROSECONDS);
        fd = configure(number, config, path);
    }
    return fd;
}

/* Others may be after the same free device. */
static int attach_any(int control, const struct loop_config *config, char *path)
{
    int fd = -EBUSY;

    for (int attempt = 0; attempt < ATTEMPTS && fd == -EBUSY; attempt++)
        fd = configure(ioctl(control, LOOP_CTL_GET_FREE), config, path);
    return fd;
}

/* With bdev_allow_write_mounted=0, a device that is open for writing cannot be mounted. */
static int reopen_read_only(int writable, const char *path)
{
    int fd = open(path, O_RDONLY | O_CLOEXEC);

    close(writable);
    return fd;
}

static int attach(const char *image, int backing, char *path)
{
    struct loop_config config = {.fd = backing, .info.lo_flags = LO_FLAGS_AUTOCLEAR};
    int number = FIRST_NUMBER + (int)(XXH3_64bits(image, strlen(image)) % NUMBERS);
    int control = open("/dev/loop-control", O_RDWR | O_CLOEXEC);

    if (control < 0)
        return -1;

    int fd = attach_usual(control, number, &config, path);

    if (fd < 0 && (fd = attach_any(control, &config, path)) >= 0)
        log_message(LOG_INFO, "/dev/loop%d is not available, so st_dev is that of %s", number,
                    path);
    close(control);
    return fd < 0 ? -1 : reopen_read_only(fd, path);
}

int loop_attach(const char *image, char path[LOOP_PATH_SIZE])
{
    char real[PATH_MAX];

    if (!realpath(image, real))
        return -1;

    /* Not the volume's own descriptor: the loop device would keep its lock alive. */
    int backing = open(real, O_RDWR | O_CLOEXEC);

    if (backing < 0 && (backing = open(real, O_RDONLY | O_CLOEXEC)) < 0)
        return -1;

    int fd = attach(real, backing, path);

    close(backing);
    return fd;
}
