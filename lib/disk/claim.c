/*
 * Locks on single bytes say who has a device and whether they are about to let go. They are
 * open-file-description locks, since udev stops probing a device that is under flock().
 */
#include "disk/claim.h"

#include <fcntl.h>
#include <glob.h>
#include <libgen.h>
#include <limits.h>
#include <stdio.h>
#include <sys/stat.h>
#include <sys/sysmacros.h>
#include <unistd.h>

#include "base/base.h"
#include "base/report.h"
#include "disk/file_device.h"

enum {
    OWNED_BYTE,
    SERVING_BYTE,
    WRITING_BYTE
};

#define POLL_MS 5
#define GRACE_MS 1500     /* for a daemon to notice its unmount, or for a killed one to go */
#define CLOSING_MS 600000 /* for its last commit */

static int set_lock(const struct claim *claim, off_t byte, short type)
{
    struct flock lock = {.l_type = type, .l_start = byte, .l_len = 1};

    return fcntl(claim->lock, F_OFD_SETLK, &lock) ? -errno : 0;
}

static bool locked_by_another(const struct claim *claim, off_t byte)
{
    struct flock lock = {.l_type = F_WRLCK, .l_start = byte, .l_len = 1};

    return fcntl(claim->lock, F_OFD_GETLK, &lock) == 0 && lock.l_type != F_UNLCK;
}

/* Readers cannot take a write lock, so they take a shared one and then look for company. */
static bool try_to_own(const struct claim *claim, short type)
{
    int err = set_lock(claim, OWNED_BYTE, type);

    if (err)
        return err != -EAGAIN && err != -EACCES; /* a file system without locks cannot refuse */
    if (locked_by_another(claim, OWNED_BYTE)) {
        set_lock(claim, OWNED_BYTE, F_UNLCK);
        return false;
    }
    set_lock(claim, SERVING_BYTE, type);
    return true;
}

static bool wait_to_own(const struct claim *claim, short type)
{
    for (int waited = 0, served = 0; !try_to_own(claim, type); waited += POLL_MS) {
        served += locked_by_another(claim, SERVING_BYTE) ? POLL_MS : 0;
        if (served > GRACE_MS || waited > CLOSING_MS)
            return false;
        usleep(POLL_MS * 1000);
    }
    return true;
}

static bool read_line(const char *path, char line[PATH_MAX])
{
    FILE *file = fopen(path, "re");

    if (!file)
        return false;

    bool found = fgets(line, PATH_MAX, file);
    fclose(file);
    if (found)
        line[strcspn(line, "\n")] = '\0';
    return found;
}

static bool read_loop_setting(dev_t device, const char *name, char value[PATH_MAX])
{
    char path[PATH_MAX];

    snprintf(path, sizeof(path), "/sys/dev/block/%u:%u/loop/%s", major(device), minor(device),
             name);
    return read_line(path, value);
}

/* The image that a loop device shows from its start, or -1. */
static int open_backing_image(dev_t device, int flags)
{
    char value[PATH_MAX];
    struct stat status;

    if (!read_loop_setting(device, "offset", value) || strcmp(value, "0") != 0 ||
        !read_loop_setting(device, "backing_file", value) || stat(value, &status) ||
        !S_ISREG(status.st_mode))
        return -1;
    return open(value, flags);
}

static int open_exclusively(const char *path)
{
    int fd = open(path, O_RDONLY | O_EXCL | O_CLOEXEC);

    /* The kernel may still be letting go of a mount that has just ended. */
    for (int waited = 0; fd < 0 && errno == EBUSY && waited < GRACE_MS / 3; waited += POLL_MS) {
        usleep(POLL_MS * 1000);
        fd = open(path, O_RDONLY | O_EXCL | O_CLOEXEC);
    }
    return fd < 0 ? -errno : fd;
}

/* Fails if the image is behind a loop device that is mounted, say as ext4. */
static int check_loop_devices(const char *image, struct ucfs_error *error)
{
    char line[PATH_MAX];
    glob_t found;
    int err = 0;

    if (glob("/sys/block/loop*/loop/backing_file", 0, NULL, &found))
        return 0;
    for (size_t i = 0; !err && i < found.gl_pathc; i++) {
        if (!read_line(found.gl_pathv[i], line) || !path_same_device(line, image))
            continue;
        snprintf(line, sizeof(line), "/dev/%s", basename(dirname(dirname(found.gl_pathv[i]))));

        int fd = open_exclusively(line);
        if (fd >= 0)
            close(fd);
        else if (fd == -EBUSY)
            err = FAIL(error, -EBUSY, "%s is in use through %s; unmount it first", image, line);
    }
    globfree(&found);
    return err;
}

int claim_take(struct claim *claim, const char *path, unsigned access, struct ucfs_error *error)
{
    bool writable = access & DEVICE_WRITE;
    int flags = (writable ? O_RDWR : O_RDONLY) | O_CLOEXEC;
    struct stat status = {0};
    bool block = stat(path, &status) == 0 && S_ISBLK(status.st_mode);

    claim->exclusive = -1;
    claim->lock = block ? open_backing_image(status.st_rdev, flags) : -1;
    if (claim->lock < 0)
        claim->lock = open(path, flags);
    if (claim->lock < 0)
        return FAIL(error, -EIO, "cannot open %s: %m; check the path", path);
    if (!wait_to_own(claim, writable ? F_WRLCK : F_RDLCK))
        return FAIL(error, -EBUSY,
                    "%s is in use: it is already mounted, or open in another program; "
                    "unmount it first",
                    path);
    if (access & DEVICE_UNCLAIMED)
        return 0;
    if (!block)
        return check_loop_devices(path, error);

    int fd = open_exclusively(path);
    if (fd < 0)
        return FAIL(error, fd, "%s is in use (%s); unmount it, or stop what holds it", path,
                    strerror(-fd));
    claim->exclusive = fd;
    return 0;
}

int claim_adopt(struct claim *claim, const struct claim *held, unsigned access)
{
    claim->lock = fcntl(held->lock, F_DUPFD_CLOEXEC, 0);
    claim->exclusive = held->exclusive < 0 ? -1 : fcntl(held->exclusive, F_DUPFD_CLOEXEC, 0);
    if (claim->lock < 0 || (held->exclusive >= 0 && claim->exclusive < 0))
        return -errno;
    set_lock(claim, SERVING_BYTE, access & DEVICE_WRITE ? F_WRLCK : F_RDLCK);
    return 0;
}

bool claim_writing(int fd)
{
    const struct claim on_device = {fd, -1};

    for (int waited = 0; waited <= CLOSING_MS; waited += POLL_MS) {
        int err = set_lock(&on_device, WRITING_BYTE, F_WRLCK);

        if (err != -EAGAIN && err != -EACCES)
            return true;
        usleep(POLL_MS * 1000);
    }
    return false;
}

void claim_yield(struct claim *claim)
{
    if (claim->exclusive >= 0)
        close(claim->exclusive);
    claim->exclusive = -1;
}

void claim_announce_close(struct claim *claim)
{
    set_lock(claim, SERVING_BYTE, F_UNLCK);
}

void claim_drop(struct claim *claim)
{
    claim_yield(claim);
    if (claim->lock >= 0)
        close(claim->lock);
    claim->lock = -1;
}
