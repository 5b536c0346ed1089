/* Requests for attributes, extended attributes and free space. */
#include <errno.h>
#include <stdlib.h>

#include "operations.h"

/* libfuse reads the groups from /proc, which is why the library asks only when it must. */
static bool caller_in_group(void *request, uint32_t gid)
{
    int count = fuse_req_getgroups(request, 0, NULL);
    gid_t *groups = count > 0 ? calloc(count, sizeof(*groups)) : NULL;
    bool found = false;

    if (groups && fuse_req_getgroups(request, count, groups) == count)
        for (int i = 0; i < count; i++)
            found |= groups[i] == gid;
    free(groups);
    return found;
}

struct ucfs_caller caller_of(fuse_req_t request)
{
    const struct fuse_ctx *context = fuse_req_ctx(request);

    return (struct ucfs_caller){context->uid, context->gid, caller_in_group, request};
}

/*
 * The kernel must never learn a lost file's size, which is 0: a reader would take that for the end
 * of the file. Through a descriptor it gets EIO. ESTALE makes a path walk look the name up again,
 * and so find it absent.
 */
static void reply_attr(fuse_req_t request, int result, struct ucfs_attr *attr,
                       const struct fuse_file_info *file)
{
    if (result == 0 && attr->lost)
        result = file ? -EIO : -ESTALE;
    if (result < 0) {
        reply_result(request, result);
        return;
    }

    clients_note_attributes(attr);

    struct stat status = stat_of(attr);
    fuse_reply_attr(request, &status, CACHE_SECONDS);
}

static void op_getattr(fuse_req_t request, fuse_ino_t ino, struct fuse_file_info *file)
{
    struct ucfs_attr attr;

    if (is_door(ino))
        door_getattr(request, ino);
    else
        reply_attr(request, ucfs_stat(volume_of(request), ino, &attr), &attr, file);
}

static unsigned fields_of(int fuse_fields)
{
    return (fuse_fields & FUSE_SET_ATTR_MODE ? UCFS_SET_MODE : 0) |
           (fuse_fields & FUSE_SET_ATTR_UID ? UCFS_SET_UID : 0) |
           (fuse_fields & FUSE_SET_ATTR_GID ? UCFS_SET_GID : 0) |
           (fuse_fields & FUSE_SET_ATTR_SIZE ? UCFS_SET_SIZE : 0) |
           (fuse_fields & FUSE_SET_ATTR_ATIME ? UCFS_SET_ATIME : 0) |
           (fuse_fields & FUSE_SET_ATTR_MTIME ? UCFS_SET_MTIME : 0);
}

int clear_set_id(struct filesystem *fs, fuse_ino_t ino)
{
    struct ucfs_attr attr;
    int result = ucfs_stat(fs->volume, ino, &attr);

    if (result < 0)
        return result;

    uint32_t bits = attr.mode & (attr.mode & S_IXGRP ? S_ISUID | S_ISGID : S_ISUID);

    if (!bits || S_ISDIR(attr.mode))
        return 0;
    attr.mode &= ~bits;
    result = ucfs_setattr(fs->volume, ino, UCFS_SET_MODE, &attr);
    fuse_lowlevel_notify_inval_inode(fs->session, ino, -1, 0);
    return result;
}

static void op_setattr(fuse_req_t request, fuse_ino_t ino, struct stat *wanted, int fields,
                       struct fuse_file_info *file)
{
    static const struct timespec now = {.tv_nsec = UTIME_NOW};
    struct filesystem *fs = filesystem_of(request);
    struct ucfs_attr attr = {
        .mode = wanted->st_mode,
        .uid = wanted->st_uid,
        .gid = wanted->st_gid,
        .size = wanted->st_size,
        .atime = fields & FUSE_SET_ATTR_ATIME_NOW ? now : wanted->st_atim,
        .mtime = fields & FUSE_SET_ATTR_MTIME_NOW ? now : wanted->st_mtim,
    };
    bool begun = fields_of(fields) & (UCFS_SET_MODE | UCFS_SET_UID | UCFS_SET_GID) &&
                 clients_begin_change(ino);
    int result = request_kills_set_id() ? clear_set_id(fs, ino) : 0;

    if (result >= 0)
        result = ucfs_setattr(fs->volume, ino, fields_of(fields), &attr);
    clients_end_change(begun);
    reply_attr(request, result, &attr, file);
}

/* A `size` of 0 asks only for the length. */
static void reply_xattr(fuse_req_t request, ssize_t length, size_t size)
{
    if (length < 0)
        reply_result(request, length);
    else if (size == 0)
        fuse_reply_xattr(request, length);
    else
        fuse_reply_buf(request, request_reply_buffer(), length);
}

static void op_getxattr(fuse_req_t request, fuse_ino_t ino, const char *name, size_t size)
{
    size = size < TRANSFER_MAX ? size : TRANSFER_MAX;
    if (is_door(ino))
        reply_xattr(request, door_getxattr(name), size);
    else
        reply_xattr(request,
                    ucfs_getxattr(volume_of(request), ino, name, request_reply_buffer(), size),
                    size);
}

static void op_listxattr(fuse_req_t request, fuse_ino_t ino, size_t size)
{
    size = size < TRANSFER_MAX ? size : TRANSFER_MAX;
    reply_xattr(request, ucfs_listxattr(volume_of(request), ino, request_reply_buffer(), size),
                size);
}

static void op_setxattr(fuse_req_t request, fuse_ino_t ino, const char *name, const char *value,
                        size_t size, int flags)
{
    if (is_door(ino)) {
        reply_result(request, door_take_hint(request, ino, name, value, size));
        return;
    }

    struct ucfs_caller caller = caller_of(request);
    bool begun = clients_begin_change(ino); /* clients must hear of a pin */
    int result = ONCE(ucfs_setxattr(volume_of(request), ino, name, value, size, flags, &caller));

    clients_end_change(begun);
    reply_result(request, result);
}

static void op_removexattr(fuse_req_t request, fuse_ino_t ino, const char *name)
{
    reply_result(request, ONCE(ucfs_removexattr(volume_of(request), ino, name)));
}

/* Proxies round each object's size up to the block size, and objects are packed tightly. */
static void op_statfs(fuse_req_t request, fuse_ino_t ino)
{
    struct ucfs_space space;

    (void)ino;
    ucfs_space(volume_of(request), &space);
    fuse_reply_statfs(request, &(struct statvfs){
                                   .f_bsize = SECTOR,
                                   .f_frsize = SECTOR,
                                   .f_blocks = space.total_bytes / SECTOR,
                                   .f_bfree = space.free_bytes / SECTOR,
                                   .f_bavail = space.free_bytes / SECTOR,
                                   .f_files = space.total_inodes,
                                   .f_ffree = space.free_inodes,
                                   .f_namemax = UCFS_NAME_MAX,
                               });
}

void add_attribute_operations(struct fuse_lowlevel_ops *table)
{
    table->getattr = op_getattr;
    table->setattr = op_setattr;
    table->getxattr = op_getxattr;
    table->listxattr = op_listxattr;
    table->setxattr = op_setxattr;
    table->removexattr = op_removexattr;
    table->statfs = op_statfs;
}
