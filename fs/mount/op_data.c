/*
 * Requests for a file's contents.
 *
 * OPEN and FLUSH are answered ENOSYS, after which the kernel opens and closes files by itself and
 * keeps their pages. Only CREATE makes a descriptor that we know of. It bypasses the page cache,
 * which saves a GETXATTR for each write() and keeps new objects from being cached twice.
 */
#include <errno.h>
#include <fcntl.h>
#include <limits.h>

#include "notifier.h"
#include "operations.h"
#include "workers.h"

/*
 * A direct write can leave a stale page behind it: before Linux 6.6 the kernel does not drop the
 * pages, and since then a reader can still refill one while the write is under way. So count the
 * requests that fill pages, by a hash of the inode. A creating descriptor's handle is the count at
 * its creation, and if that has moved, its writes drop the pages themselves.
 */
#define FILL_COUNTERS 16384
#define CREATOR (1ULL << 32) /* in the handle; other descriptors have 0 */

static atomic_uint *page_fills(fuse_ino_t ino)
{
    static atomic_uint counters[FILL_COUNTERS];

    return &counters[(ino * 0x9e3779b97f4a7c15ULL >> 32) % FILL_COUNTERS];
}

/* The kernel names a lock owner only for I/O that bypasses the page cache. */
static bool is_direct(const struct fuse_file_info *file)
{
    return file->lock_owner != 0;
}

void open_new_file(struct filesystem *fs, const struct ucfs_attr *attr, struct fuse_file_info *file)
{
    file->fh = CREATOR | *page_fills(attr->ino);
    file->keep_cache = true;
    file->direct_io = (file->flags & O_ACCMODE) == O_WRONLY || fs->maps_direct_files;
    if (attr->mode & (S_ISUID | S_ISGID))
        fs->has_set_id = true;
}

static void op_open(fuse_req_t request, fuse_ino_t ino, struct fuse_file_info *file)
{
    (void)ino, (void)file;
    fuse_reply_err(request, ENOSYS);
}

static void op_read(fuse_req_t request, fuse_ino_t ino, size_t size, off_t offset,
                    struct fuse_file_info *file)
{
    struct filesystem *fs = filesystem_of(request);
    char *data = workers_reply_buffer();
    unsigned flags =
        file->fh & CREATOR ? UCFS_READ_NO_HIT : 0; /* nginx reads back what it writes */

    if (!is_direct(file)) {
        flags |= UCFS_READ_KEPT;
        ++*page_fills(ino);
    }

    ssize_t length =
        size > TRANSFER_MAX ? -EINVAL : ucfs_read(fs->volume, ino, data, size, offset, flags);

    /* Before the reply, so that the very next open() asks for the attributes and learns more. */
    if (length == -EIO)
        fuse_lowlevel_notify_inval_inode(fs->session, ino, -1, 0);
    if (length < 0)
        reply_result(request, length);
    else
        fuse_reply_buf(request, data, length);
}

static void op_readlink(fuse_req_t request, fuse_ino_t ino)
{
    char *target = workers_reply_buffer();
    ssize_t length = ucfs_read(volume_of(request), ino, target, PATH_MAX - 1, 0, 0);

    if (length < 0)
        reply_result(request, length);
    else
        fuse_reply_buf(request, target, length);
}

static int prepare_write(fuse_req_t request, fuse_ino_t ino, const struct fuse_file_info *file)
{
    struct filesystem *fs = filesystem_of(request);

    if (!workers_request_kills_set_id() || (file->fh & CREATOR && !fs->has_set_id))
        return 0;
    return clear_set_id(fs, ino);
}

/* This waits for any READ of those pages, so another thread must be there to answer it. */
static void drop_pages(struct filesystem *fs, fuse_ino_t ino, off_t offset, off_t length)
{
    if (workers_hand_over())
        fuse_lowlevel_notify_inval_inode(fs->session, ino, offset, length);
    else
        notifier_drop_pages(ino);
}

/* A write that the kernel has passed straight on, without its usual duties. */
static ssize_t write_direct(fuse_req_t request, fuse_ino_t ino, const char *data, size_t size,
                            off_t offset, const struct fuse_file_info *file)
{
    struct filesystem *fs = filesystem_of(request);
    ssize_t written = ucfs_write(fs->volume, ino, data, size, offset);

    if (written <= 0)
        return written;
    if (file->fh != (CREATOR | *page_fills(ino)))
        drop_pages(fs, ino, offset, written);

    int result = file->flags & O_DSYNC ? ucfs_sync(fs->volume) : 0;

    return result < 0 ? result : written;
}

static void op_write(fuse_req_t request, fuse_ino_t ino, const char *data, size_t size,
                     off_t offset, struct fuse_file_info *file)
{
    ssize_t written = prepare_write(request, ino, file);

    if (written < 0) {
        reply_result(request, written);
        return;
    }
    if (file->fh & CREATOR && is_direct(file)) {
        written = write_direct(request, ino, data, size, offset, file);
    } else {
        ++*page_fills(ino);
        written = ucfs_write(volume_of(request), ino, data, size, offset);
    }
    if (written < 0)
        reply_result(request, written);
    else
        fuse_reply_write(request, written);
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
