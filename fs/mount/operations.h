/*
 * FUSE requests, translated to library calls. Nothing is kept here for an inode or an open file:
 * node IDs are the volume's inode numbers, and the library counts the kernel's references. Each
 * name and reference that the kernel gets is reported to clients.h first.
 *
 * A successor serves again any request that was not answered, so what cannot be repeated is done
 * ONCE().
 */
#ifndef UCFS_MOUNT_OPERATIONS_H
#define UCFS_MOUNT_OPERATIONS_H

#include "clients.h"
#include "libfuse.h"
#include "requests.h"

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
void add_ioctl_operations(struct fuse_lowlevel_ops *table);

/* Sets up the descriptor that CREATE makes. */
void open_new_file(struct fuse_file_info *file);

/* Takes away the set-ID bits that a change of content or owner must. */
int clear_set_id(struct filesystem *fs, fuse_ino_t ino);

/* Before a reply passes the library's reference to the kernel; and when references come back. */
void grant_reference(struct ucfs *volume, fuse_ino_t ino);
void forget_references(struct ucfs *volume, fuse_ino_t ino, uint64_t references);

/* ---- The door (op_door.c). Its node ID is its directory's, with a bit that no inode has. ---- */

#define DOOR_BIT (UINT64_C(1) << 32)

static inline bool is_door(fuse_ino_t ino)
{
    return ino & DOOR_BIT;
}

bool is_door_name(const char *name);

/* Of the door, or of a name in it. */
void door_lookup(fuse_req_t request, fuse_ino_t parent, const char *name);
void door_getattr(fuse_req_t request, fuse_ino_t door);
void door_mkdir(fuse_req_t request, fuse_ino_t door, const char *name);
void door_create(fuse_req_t request, fuse_ino_t door, const char *name,
                 struct fuse_file_info *file);

/* Does not reply: the value is left in the reply buffer. */
ssize_t door_getxattr(const char *name);

/* Does not reply either (op_ioctl.c). */
int door_take_hint(fuse_req_t request, fuse_ino_t door, const char *name, const char *value,
                   size_t size);

/* ---- Requests ---- */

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
