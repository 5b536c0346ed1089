/*
 * bench-seek-disk IMAGE FILE SEEK_US
 *
 * Mounts itself over FILE and serves IMAGE there at the pace of a disk with one arm: one request at
 * a time, 200 MB/s, and a seek unless a request starts where the last one ended. Put a loop device
 * on top. Setting FILE's attribute user.seek_us changes the seek time; at 0 there is no delay at
 * all.
 */
#include <errno.h>
#include <fcntl.h>
#include <stdlib.h>
#include <string.h>
#include <sys/param.h>
#include <sys/prctl.h>
#include <unistd.h>

#include "rigs/serve.h"
#include "workload/util.h"

enum {
    NS_PER_BYTE = 5,
    REQUEST_MAX = 1 << 20,
    SEEK_US_MAX = 1000000
};

/* Shorter waits are put off and added up, since sleeping has a cost of its own. */
static const int64_t SHORTEST_SLEEP = 100 * MICROSECOND;

static struct {
    int image;
    int64_t seek_ns;
    off_t head;
    int64_t busy_until;
} disk;

static void occupy(off_t offset, size_t size)
{
    disk.busy_until = MAX(disk.busy_until, now_ns());
    if (disk.seek_ns)
        disk.busy_until += (offset == disk.head ? 0 : disk.seek_ns) + (int64_t)size * NS_PER_BYTE;
    disk.head = offset + (off_t)size;
}

static void await_disk(void)
{
    if (disk.busy_until - now_ns() >= SHORTEST_SLEEP)
        sleep_until(disk.busy_until);
}

static void disk_getattr(fuse_req_t request, fuse_ino_t ino, struct fuse_file_info *file)
{
    struct stat status;

    (void)ino, (void)file;
    if (fstat(disk.image, &status) != 0)
        fuse_reply_err(request, errno);
    else
        fuse_reply_attr(request, &status, 3600);
}

static void disk_open(fuse_req_t request, fuse_ino_t ino, struct fuse_file_info *file)
{
    (void)ino;
    file->direct_io = true;
    fuse_reply_open(request, file);
}

static void disk_read(fuse_req_t request, fuse_ino_t ino, size_t size, off_t offset,
                      struct fuse_file_info *file)
{
    static char buffer[REQUEST_MAX];

    (void)ino, (void)file;
    occupy(offset, size);

    ssize_t got = pread(disk.image, buffer, MIN(size, sizeof buffer), offset);
    int error = errno;

    await_disk();
    if (got < 0)
        fuse_reply_err(request, error);
    else
        fuse_reply_buf(request, buffer, (size_t)got);
}

static void disk_write(fuse_req_t request, fuse_ino_t ino, const char *data, size_t size,
                       off_t offset, struct fuse_file_info *file)
{
    (void)ino, (void)file;
    occupy(offset, size);

    ssize_t written = pwrite(disk.image, data, size, offset);
    int error = errno;

    await_disk();
    if (written < 0)
        fuse_reply_err(request, error);
    else
        fuse_reply_write(request, (size_t)written);
}

static void disk_setxattr(fuse_req_t request, fuse_ino_t ino, const char *name, const char *value,
                          size_t size, int flags)
{
    char *text = must_have(strndup(value, size)), *end;
    unsigned long seek_us = strtoul(text, &end, 10);
    bool valid = strcmp(name, "user.seek_us") == 0 && size && !*end && seek_us <= SEEK_US_MAX;

    (void)ino, (void)flags;
    if (valid)
        disk.seek_ns = (int64_t)seek_us * MICROSECOND;
    free(text);
    fuse_reply_err(request, valid ? 0 : EINVAL);
}

int main(int argc, char **argv)
{
    static const struct fuse_lowlevel_ops operations = {
        .getattr = disk_getattr,
        .open = disk_open,
        .read = disk_read,
        .write = disk_write,
        .setxattr = disk_setxattr,
    };

    if (argc != 4)
        die_usage("usage: bench-seek-disk IMAGE FILE SEEK_US");
    disk.seek_ns = (int64_t)parse_count("SEEK_US", argv[3], 0, SEEK_US_MAX) * MICROSECOND;
    disk.image = open(argv[1], O_RDWR | O_CLOEXEC);
    if (disk.image < 0)
        die("cannot open %s: %s", argv[1], strerror(errno));
    prctl(PR_SET_TIMERSLACK, 1);
    return serve_fuse(argv[2], "-onoatime", &operations);
}
