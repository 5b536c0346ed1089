/*
 * FUSE requests, translated to library calls. The daemon keeps nothing for an inode or an open
 * file: node IDs are the volume's inode numbers, and the library counts the kernel's references.
 */
#ifndef UCFS_MOUNT_OPERATIONS_H
#define UCFS_MOUNT_OPERATIONS_H

#include "libfuse.h"
#include "ucfs.h"

/* Every change passes through the kernel or is notified to it, so its caches never time out. */
#define CACHE_SECONDS 1e6

/* The session's user data. */
struct filesystem {
    struct ucfs *volume; /* NULL once closed */
    struct fuse_session *session;
};

/* Each fills in its share of the table. */
void add_name_operations(struct fuse_lowlevel_ops *table);
void add_attribute_operations(struct fuse_lowlevel_ops *table);
void add_data_operations(struct fuse_lowlevel_ops *table);

/* Sets up the descriptor that CREATE makes. */
void open_new_file(struct fuse_file_info *file);

/* Takes away the set-ID bits that a change of content or owner must. */
int clear_set_id(struct filesystem *fs, fuse_ino_t ino);

struct stat stat_of(const struct ucfs_attr *attr);

/* Valid until the reply. */
struct ucfs_caller caller_of(fuse_req_t request);

static inline struct filesystem *filesystem_of(fuse_req_t request)
{
    return fuse_req_userdata(request);
}

static inline struct ucfs *volume_of(fuse_req_t request)
{
    return filesystem_of(request)->volume;
}

/* Replies with 0 or a negative errno from the library. */
static inline void reply_result(fuse_req_t request, ssize_t result)
{
    fuse_reply_err(request, (int)-result);
}

#endif
