/*
 * Requests for a file's contents.
 *
 * OPEN and FLUSH are answered ENOSYS, after which the kernel opens and closes files by itself and
 * keeps their pages. Only CREATE makes a descriptor that we know of.
 *
 * That one must not be `direct_io`, though it would save requests. Readers would still use pages,
 * and one that holds the last page while a direct write adds to the file gets the page's padding
 * as data. The kernel raises the size by itself, so no notice from us can prevent that.
 */
#include <errno.h>
#include <fcntl.h>
#include <limits.h>

#include "lost.h"
#include "operations.h"
#include "ucfs_host.h"

#define CREATOR 1 /* the handle; other descriptors have 0 */

/* The kernel names a lock owner only for I/O that bypasses the page cache. */
static bool is_direct(const struct fuse_file_info *file)
{
    return file->lock_owner != 0;
}

void open_new_file(struct fuse_file_info *file)
{
    file->fh = CREATOR;
    file->keep_cache = true;
}

static void op_open(fuse_req_t request, fuse_ino_t ino, struct fuse_file_info *file)
{
    (void)ino, (void)file;
    fuse_reply_err(request, ENOSYS);
}

static void reply_parts(void *request, const struct iovec *parts, int count)
{
    if (count == 1) /* which saves libfuse an allocation */
        fuse_reply_buf(request, parts->iov_base, parts->iov_len);
    else
        fuse_reply_iov(request, parts, count);
}

static void op_read(fuse_req_t request, fuse_ino_t ino, size_t size, off_t offset,
                    struct fuse_file_info *file)
{
    struct filesystem *fs = filesystem_of(request);
    struct host_reader reader = {request_reply_buffer(), reply_parts, request};
    /* nginx reads back what it writes. */
    unsigned flags =
        (file->fh == CREATOR ? UCFS_READ_NO_HIT : 0) | (is_direct(file) ? 0 : UCFS_READ_KEPT);
    int err =
        size > TRANSFER_MAX ? -EINVAL : host_read(fs->volume, ino, size, offset, flags, &reader);

    /* Before the reply, so that the very next open() asks for the attributes and learns more. */
    if (err == -EIO)
        fuse_lowlevel_notify_inval_inode(fs->session, ino, -1, 0);
    if (err)
        reply_result(request, err);
}

static void op_readlink(fuse_req_t request, fuse_ino_t ino)
{
    char *target = request_reply_buffer();
    ssize_t length = ucfs_read(volume_of(request), ino, target, PATH_MAX - 1, 0, 0);

    if (length < 0)
        reply_result(request, length);
    else
        fuse_reply_buf(request, target, length);
}

static void op_write(fuse_req_t request, fuse_ino_t ino, const char *data, size_t size,
                     off_t offset, struct fuse_file_info *file)
{
    struct filesystem *fs = filesystem_of(request);
    ssize_t result = request_kills_set_id() ? clear_set_id(fs, ino) : 0;

    if (result >= 0)
        result = ucfs_write(fs->volume, ino, data, size, offset);
    if (result == -EIO && lost_has(fs->volume, ino))
        result = (ssize_t)size;
    /* The kernel follows other synchronous writes with FSYNC, but not direct ones from AIO. */
    if (result > 0 && is_direct(file) && file->flags & O_DSYNC) {
        int err = ucfs_sync(fs->volume);

        result = err < 0 ? err : result;
    }
    if (result < 0)
        reply_result(request, result);
    else
        fuse_reply_write(request, result);
}

static void op_fsync(fuse_req_t request, fuse_ino_t ino, int data_only, struct fuse_file_info *file)
{
    (void)ino, (void)data_only, (void)file;
    reply_result(request, ucfs_sync(volume_of(request)));
}

/* libfuse answers ENOSYS to FLUSH, which has no handler. */
void add_data_operations(struct fuse_lowlevel_ops *table)
{
    table->open = op_open;
    table->read = op_read;
    table->readlink = op_readlink;
    table->write = op_write;
    table->fsync = op_fsync;
    table->fsyncdir = op_fsync;
}
