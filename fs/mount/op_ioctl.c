/* The calls of `ucfs hints --follow` (ucfs_feed.h) and of `ucfs restart` (ucfs_restart.h). */
#include <errno.h>
#include <stdio.h>
#include <string.h>
#include <unistd.h>

#include "kept.h"
#include "operations.h"
#include "restart.h"
#include "ucfs_host.h"
#include "ucfs_restart.h"
#include "workers.h"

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

/* `changes` has RESTART_TEXT_BYTES. Whichever daemon serves afterwards gives the outcome. */
static void serve_restart(fuse_req_t request, const char *changes)
{
    const struct fuse_ctx *caller = fuse_req_ctx(request);
    struct ucfs_error error;
    const char *outcome = error.message;

    if (request_is_done()) {
        workers_await_settled(); /* until then, the keeper could go back to the old program */
        outcome = kept_briefing()->failure;
    } else if (caller->uid != 0 && caller->uid != getuid()) {
        outcome = "only root or the mount's owner may restart it";
    } else if (!memchr(changes, '\0', RESTART_TEXT_BYTES)) {
        outcome = "the options are too long";
    } else {
        workers_hand_over();
        restart(volume_of(request), changes, caller->pid, &error);
    }
    fuse_reply_ioctl(request, 0, outcome, strlen(outcome) + 1);
}

/* Only on the root: whoever is confined to a directory must learn nothing of the rest. */
static void op_ioctl(fuse_req_t request, fuse_ino_t ino, unsigned int command, void *argument,
                     struct fuse_file_info *file, unsigned flags, const void *in, size_t in_size,
                     size_t out_size)
{
    bool is_sound = ino == UCFS_ROOT && in_size == _IOC_SIZE(command) && out_size == in_size;

    (void)argument, (void)file, (void)flags;
    if (is_sound && command == UCFS_IOC_FEED)
        read_feed(request, in);
    else if (is_sound && command == UCFS_IOC_RESTART)
        serve_restart(request, in);
    else
        reply_result(request, -ENOTTY);
}

void add_ioctl_operations(struct fuse_lowlevel_ops *table)
{
    table->ioctl = op_ioctl;
}
