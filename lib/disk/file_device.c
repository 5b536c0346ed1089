#include "disk/file_device.h"

#include <fcntl.h>
#include <liburing.h>
#include <linux/fs.h>
#include <stdio.h>
#include <sys/ioctl.h>
#include <sys/stat.h>
#include <time.h>
#include <unistd.h>

#include "base/base.h"
#include "base/clock.h"
#include "base/report.h"
#include "disk/claim.h"

#define RING_ENTRIES 32
#define ROUTE_BYTES 32 /* for a descriptor's path in /proc */

/* Each redo of a request pauses this much longer than the last: about three seconds in all. */
#define REDO_PAUSE (MILLISECOND / 10)
#define REDOS_MAX 250

struct file_device {
    struct device device;
    int fd;
    bool block;
    struct claim claim;
    enum {
        RING_UNTRIED,
        RING_READY,
        RING_REFUSED
    } ring_state;
    struct io_uring ring; /* belongs to the one caller of batch() */
    char path[];
};

static struct file_device *file_of(const struct device *device)
{
    return (struct file_device *)device;
}

/* ---- Plain calls ---- */

/* Says nothing about the disk. A ring cancels a request when it can start no thread for it. */
static bool is_put_off(ssize_t result)
{
    return result == -EINTR || result == -EAGAIN || result == -ECANCELED;
}

static void pause_for(long nanoseconds)
{
    struct timespec left = {.tv_nsec = nanoseconds};

    TEMP_FAILURE_RETRY(nanosleep(&left, &left));
}

/* Returns 0, after a pause, if a call that gave `err` is to be made again; otherwise the error. */
static int await_redo(int err, unsigned *redos)
{
    if (!is_put_off(err))
        return err;
    if (++*redos > REDOS_MAX)
        return -EIO;
    pause_for(*redos * REDO_PAUSE);
    return 0;
}

/* Reads or writes all of `parts` but the first `done` bytes. */
static int transfer(struct device *device, bool write, const struct iovec *parts, int count,
                    uint64_t offset, size_t done)
{
    int fd = file_of(device)->fd;
    unsigned redos = 0;
    int err = 0;

    while (!err) {
        for (; count && done >= parts->iov_len; parts++, count--) {
            done -= parts->iov_len;
            offset += parts->iov_len;
        }
        if (!count)
            return 0;

        struct iovec rest = {(char *)parts->iov_base + done, parts->iov_len - done};
        off_t at = (off_t)(offset + done);
        ssize_t moved = write ? pwritev(fd, done ? &rest : parts, done ? 1 : count, at)
                              : pread(fd, rest.iov_base, rest.iov_len, at);

        if (moved > 0)
            done += moved;
        else
            err = moved ? await_redo(-errno, &redos) : -EIO;
    }
    return err;
}

static int file_read(struct device *device, void *buffer, size_t size, uint64_t offset)
{
    return transfer(device, false, &(struct iovec){buffer, size}, 1, offset, 0);
}

static int file_write(struct device *device, const struct iovec *parts, int count, uint64_t offset)
{
    return transfer(device, true, parts, count, offset, 0);
}

/*
 * The kernel reports a lost write to one flush only, so a flush that failed is never redone.
 * Without O_DIRECT, even EAGAIN may be the error with which the page cache lost one.
 */
static bool may_flush_again(const struct device *device, int err)
{
    return err == -EAGAIN ? fcntl(file_of(device)->fd, F_GETFL) & O_DIRECT : is_put_off(err);
}

static int file_flush(struct device *device)
{
    unsigned redos = 0;
    int err = 0;

    while (!err && fdatasync(file_of(device)->fd)) {
        err = -errno;
        if (may_flush_again(device, err))
            err = await_redo(err, &redos);
    }
    return err;
}

/* ---- The ring ---- */

static void ring_queue(struct io_uring *ring, struct device_request *request)
{
    struct io_uring_sqe *entry = io_uring_get_sqe(ring);
    int fd = file_of(request->device)->fd;

    ASSERT(entry);
    if (request->parts)
        io_uring_prep_writev(entry, fd, request->parts, request->count, request->offset);
    else
        io_uring_prep_fsync(entry, fd, IORING_FSYNC_DATASYNC);
    io_uring_sqe_set_data(entry, request);
    request->result = -EINTR; /* if the kernel does not take it */
}

/* There is no giving up: the kernel has the caller's buffers until the request completes. */
static void ring_reap(struct io_uring *ring)
{
    struct io_uring_cqe *completion;

    while (io_uring_wait_cqe(ring, &completion))
        pause_for(REDO_PAUSE);

    struct device_request *request = io_uring_cqe_get_data(completion);
    request->result = completion->res;
    io_uring_cqe_seen(ring, completion);
}

/* Does with plain calls what the ring left undone. `result` is still the ring's: bytes or errno. */
static int ring_finish(const struct device_request *request)
{
    int result = request->result;

    if (!request->parts)
        return may_flush_again(request->device, result) ? file_flush(request->device) : result;
    if (result < 0 && !is_put_off(result))
        return result;
    return transfer(request->device, true, request->parts, request->count, request->offset,
                    MAX(result, 0));
}

/* Requests that were not taken must not go with the next batch, which so gets a new ring. */
static void ring_discard(struct file_device *file, int submitted)
{
    bool passing = submitted >= 0 || submitted == -EBUSY || is_put_off(submitted);

    io_uring_queue_exit(&file->ring);
    file->ring_state = passing ? RING_UNTRIED : RING_REFUSED;
}

static bool file_batch(struct device_request *requests, size_t count)
{
    struct file_device *file = file_of(requests->device);

    if (file->ring_state == RING_UNTRIED)
        file->ring_state =
            io_uring_queue_init(RING_ENTRIES, &file->ring, 0) ? RING_REFUSED : RING_READY;
    if (file->ring_state == RING_REFUSED || count > RING_ENTRIES)
        return false;
    for (size_t i = 0; i < count; i++)
        ring_queue(&file->ring, &requests[i]);

    int submitted = io_uring_submit(&file->ring);
    for (int i = 0; i < submitted; i++)
        ring_reap(&file->ring);
    if (submitted != (int)count)
        ring_discard(file, submitted);
    for (size_t i = 0; i < count; i++)
        requests[i].result = ring_finish(&requests[i]);
    return true;
}

/* ---- Opening and closing ---- */

static void file_close(struct device *device)
{
    struct file_device *file = file_of(device);

    if (file->ring_state == RING_READY)
        io_uring_queue_exit(&file->ring);
    close(file->fd);
    claim_drop(&file->claim);
    free(file);
}

static const struct device_ops file_ops = {
    .read = file_read,
    .write = file_write,
    .flush = file_flush,
    .close = file_close,
    .batch = file_batch,
};

static bool is_write_protected(const struct file_device *file)
{
    int read_only = 0;

    return file->block && (fcntl(file->fd, F_GETFL) & O_ACCMODE) == O_RDWR &&
           ioctl(file->fd, BLKROGET, &read_only) == 0 && read_only;
}

static int measure(struct file_device *file, struct ucfs_error *error)
{
    int sector = 0;
    off_t size = lseek(file->fd, 0, SEEK_END);

    if (size < 0)
        return FAIL(error, -EIO, "%s: cannot find its size: %m", file->path);
    file->device.size = size;
    if (!file->block)
        return 0;
    if (ioctl(file->fd, BLKSSZGET, &sector) == 0 && sector > (int)BLOCK_BYTES)
        return FAIL(error, -EINVAL, "%s has %d-byte sectors; use a device with at most %u",
                    file->path, sector, BLOCK_BYTES);
    if (is_write_protected(file))
        return FAIL(error, -EROFS, "%s is write-protected; it can only be used with ro",
                    file->path);
    return 0;
}

static int explain_open(const char *path, int err, struct ucfs_error *error)
{
    const char *cure = "check the path";

    if (err == EACCES || err == EPERM)
        cure = "run as root, or as a user who may open it";
    else if (err == EROFS)
        cure = "it can only be used with ro";
    return FAIL(error, -err, "cannot open %s: %s; %s", path, strerror(err), cure);
}

static int take_claims(struct file_device *file, const struct claim *held, unsigned access,
                       struct ucfs_error *error)
{
    int err = held ? claim_adopt(&file->claim, held, access)
                   : claim_take(&file->claim, file->path, access, error);

    if (err && held)
        return FAIL(error, err, "cannot hold %s: %s", file->path, strerror(-err));
    if (!err && access & DEVICE_WRITE && !claim_writing(file->fd))
        return FAIL(error, -EBUSY, "%s has writes under way that do not end; check the device",
                    file->path);
    return err;
}

/* Opens `route`, which leads to the device that is known as `path`. `held` may be NULL. */
static int open_device(const char *path, const char *route, const struct claim *held,
                       unsigned access, struct device **device, struct ucfs_error *error)
{
    int flags = (access & DEVICE_WRITE ? O_RDWR : O_RDONLY) | O_CLOEXEC;
    struct stat status;

    if (stat(route, &status))
        return explain_open(path, errno, error);
    if (!S_ISBLK(status.st_mode) && !S_ISREG(status.st_mode))
        return FAIL(error, -ENOTBLK, "%s is not a block device or an image file; name one", path);

    int fd = open(route, flags | O_DIRECT);
    if (fd < 0 && errno == EINVAL) /* some file systems, such as older tmpfs, have no O_DIRECT */
        fd = open(route, flags);
    if (fd < 0)
        return explain_open(path, errno, error);

    struct file_device *file = must_alloc(sizeof(*file) + strlen(path) + 1);
    memcpy(file->path, path, strlen(path) + 1);
    file->device = (struct device){.ops = &file_ops, .path = file->path};
    file->fd = fd;
    file->block = S_ISBLK(status.st_mode);

    int err = take_claims(file, held, access, error);
    if (!err)
        err = measure(file, error);
    if (err)
        file_close(&file->device);
    else
        *device = &file->device;
    return err;
}

int file_device_open(const char *path, unsigned access, struct device **device,
                     struct ucfs_error *error)
{
    return open_device(path, path, NULL, access, device, error);
}

static void route_to(int fd, char route[ROUTE_BYTES])
{
    snprintf(route, ROUTE_BYTES, "/proc/self/fd/%d", fd);
}

int file_device_adopt(const struct host_device *held, unsigned access, struct device **device,
                      struct ucfs_error *error)
{
    char route[ROUTE_BYTES];

    route_to(held->device, route);
    return open_device(held->path, route, &(struct claim){held->lock, held->exclusive}, access,
                       device, error);
}

int file_device_share(const struct device *device, struct host_device *held)
{
    const struct file_device *file = file_of(device);
    char route[ROUTE_BYTES];

    route_to(file->fd, route);
    *held = (struct host_device){file->path, open(route, O_RDONLY | O_CLOEXEC), file->claim.lock,
                                 file->claim.exclusive};
    return held->device < 0 ? -errno : 0;
}

int file_device_check_adoption(const struct device *device, struct ucfs_error *error)
{
    const struct file_device *file = file_of(device);
    bool writes = (fcntl(file->fd, F_GETFL) & O_ACCMODE) == O_RDWR;
    char route[ROUTE_BYTES];

    route_to(file->fd, route);
    if (faccessat(AT_FDCWD, route, R_OK | (writes ? W_OK : 0), AT_EACCESS))
        return explain_open(file->path, errno, error);
    return is_write_protected(file) ? explain_open(file->path, EROFS, error) : 0;
}

int file_device_descriptor(const struct device *device)
{
    return file_of(device)->fd;
}

bool file_device_is_block(const struct device *device)
{
    return file_of(device)->block;
}

void file_device_yield(struct device *device)
{
    claim_yield(&file_of(device)->claim);
}

void file_device_announce_close(struct device *device)
{
    claim_announce_close(&file_of(device)->claim);
}

int file_device_resize(struct device *device, uint64_t size)
{
    if (size > INT64_MAX)
        return -EFBIG;
    if (ftruncate(file_of(device)->fd, (off_t)size))
        return -errno;
    device->size = size;
    return 0;
}
