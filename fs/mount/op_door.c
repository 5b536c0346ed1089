/*
 * Requests for the door, through which the preload library attaches (fs/protocol/protocol.h). The
 * kernel may cache nothing of it.
 */
#include <errno.h>
#include <fcntl.h>

#include "notifier.h"
#include "operations.h"

static struct visitor visitor_of(fuse_req_t request)
{
    const struct fuse_ctx *context = fuse_req_ctx(request);

    return (struct visitor){context->uid, context->gid, context->pid};
}

static struct stat stat_of_door(fuse_ino_t door)
{
    return (struct stat){.st_ino = door, .st_mode = S_IFDIR | ACCESSPERMS, .st_nlink = 2};
}

/* `file` is for CREATE, after which the kernel does not check the mode. */
static void open_handle(fuse_req_t request, fuse_ino_t door, const char *name,
                        struct fuse_file_info *file)
{
    struct visitor visitor = visitor_of(request);
    struct ucfs *volume = volume_of(request);
    struct ucfs_attr attr;
    int flags = file ? file->flags | O_CREAT : 0;
    int err = clients_are_served() ? clients_open_handle(name, flags, &visitor, &attr) : -ENOENT;

    if (err) {
        reply_result(request, err);
        return;
    }

    struct fuse_entry_param entry = {.ino = attr.ino, .attr = stat_of(&attr)};
    grant_reference(volume, attr.ino);
    if ((file ? fuse_reply_create(request, &entry, file) : fuse_reply_entry(request, &entry)) != 0)
        forget_references(volume, attr.ino, 1);
    /* Or the name would keep the file from eviction after it is closed. */
    notifier_drop_name(door, name);
}

bool is_door_name(const char *name)
{
    return strcmp(name, DOOR_NAME) == 0;
}

void door_lookup(fuse_req_t request, fuse_ino_t parent, const char *name)
{
    struct fuse_entry_param entry = {.ino = DOOR_BIT | parent, .attr_timeout = CACHE_SECONDS};

    entry.attr = stat_of_door(entry.ino);
    if (is_door(parent))
        open_handle(request, parent, name, NULL);
    else
        fuse_reply_entry(request, &entry);
}

void door_getattr(fuse_req_t request, fuse_ino_t door)
{
    struct stat status = stat_of_door(door);

    fuse_reply_attr(request, &status, CACHE_SECONDS);
}

ssize_t door_getxattr(const char *name)
{
    *request_reply_buffer() = '1';
    return strcmp(name, DOOR_WRITERS) == 0 && clients_are_served() ? clients_are_writing()
                                                                   : -ENODATA;
}

void door_mkdir(fuse_req_t request, fuse_ino_t door, const char *name)
{
    struct visitor visitor = visitor_of(request);
    int err = clients_are_served() ? clients_admit(name, door & ~DOOR_BIT, &visitor) : -ENOENT;

    reply_result(request, err ? err : -DOOR_ADMITTED);
}

void door_create(fuse_req_t request, fuse_ino_t door, const char *name, struct fuse_file_info *file)
{
    file->keep_cache = true;
    open_handle(request, door, name, file);
}
