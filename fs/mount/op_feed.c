/* The calls of `ucfs hints --follow` (ucfs_feed.h). */
#include <errno.h>
#include <string.h>

#include "operations.h"
#include "ucfs_host.h"

static void read_feed(fuse_req_t request, const void *in)
{
    struct feed_batch batch;

    memcpy(&batch.cursor, in, sizeof(batch.cursor));
    host_read_feed(volume_of(request), fuse_req_ctx(request)->uid, &batch);
    fuse_reply_ioctl(request, 0, &batch, offsetof(struct feed_batch, uses) + batch.length);
}

int door_take_hint(fuse_req_t request, fuse_ino_t door, const char *name, const char *value,
                   size_t size)
{
    struct feed_hint hint;

    if (door != (DOOR_BIT | UCFS_ROOT) || strcmp(name, DOOR_HINT) != 0 || size != sizeof(hint))
        return -EINVAL;
    memcpy(&hint, value, sizeof(hint));

    int err = host_hint(volume_of(request), fuse_req_ctx(request)->uid, &hint);
    return err == -EAGAIN ? -EBUSY : err; /* the kernel would turn that into EOPNOTSUPP */
}

/* Only on the root: whoever is confined to a directory must learn nothing of the rest. */
static void op_ioctl(fuse_req_t request, fuse_ino_t ino, unsigned int command, void *argument,
                     struct fuse_file_info *file, unsigned flags, const void *in, size_t in_size,
                     size_t out_size)
{
    (void)argument, (void)file, (void)flags;
    if (ino == UCFS_ROOT && command == UCFS_IOC_FEED && in_size == sizeof(struct feed_batch) &&
        out_size == sizeof(struct feed_batch))
        read_feed(request, in);
    else
        reply_result(request, -ENOTTY);
}

void add_feed_operations(struct fuse_lowlevel_ops *table)
{
    table->ioctl = op_ioctl;
}
