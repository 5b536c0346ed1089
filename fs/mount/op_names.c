/* Requests that find, make, move and list names. */
#include <errno.h>
#include <fcntl.h>
#include <stdio.h>

#include "operations.h"
#include "references.h"

_Static_assert(UCFS_ROOT == FUSE_ROOT_ID, "inode numbers are node IDs");
_Static_assert(UCFS_RENAME_NOREPLACE == RENAME_NOREPLACE, "rename flags pass unchanged");

static void release(struct ucfs *volume, fuse_ino_t ino, uint64_t references)
{
    clients_note_forgotten(ino, references);
    ucfs_forget(volume, ino, references);
}

void grant_reference(struct ucfs *volume, fuse_ino_t ino)
{
    /* A predecessor counted it, so it was inherited. */
    if (request_has_granted(ino)) {
        release(volume, ino, 1);
        return;
    }
    references_add(ino);
    request_note_granted(ino);
}

void forget_references(struct ucfs *volume, fuse_ino_t ino, uint64_t references)
{
    if (!is_door(ino))
        references_remove(ino, references);
    release(volume, ino, references);
}

/* A predecessor's claim has kept clients off the name until now. */
static struct claim claim_name(fuse_ino_t parent, const char *name, bool adding)
{
    struct claim claim = clients_claim(parent, name, adding);

    if (request_note_claim(true))
        clients_end_claim(claim);
    return claim;
}

static void end_claim(struct claim claim)
{
    request_note_claim(false);
    clients_end_claim(claim);
}

/* Passes the library's reference to the kernel; `file` is for CREATE. */
static void reply_entry(fuse_req_t request, struct ucfs_attr *attr,
                        const struct fuse_file_info *file)
{
    bool may_cache = clients_note_attributes(attr);
    struct ucfs *volume = volume_of(request);
    struct fuse_entry_param entry = {
        .ino = attr->ino,
        .attr = stat_of(attr),
        .attr_timeout = may_cache ? CACHE_SECONDS : 0,
        .entry_timeout = CACHE_SECONDS,
    };

    grant_reference(volume, attr->ino);
    if ((file ? fuse_reply_create(request, &entry, file) : fuse_reply_entry(request, &entry)) != 0)
        forget_references(volume, attr->ino, 1);
}

static void look_up(fuse_req_t request, fuse_ino_t parent, const char *name)
{
    struct claim claim = claim_name(parent, name, false);
    struct fuse_entry_param absent = {0};
    struct ucfs_attr attr;
    int result = ucfs_lookup(volume_of(request), parent, name, &attr);

    if (result == 0)
        clients_note_held(claim, &attr, false);
    else if (result == -ENOENT)
        absent.entry_timeout = clients_note_absent(claim, CACHE_SECONDS);
    end_claim(claim);

    if (result == 0)
        reply_entry(request, &attr, NULL);
    else if (result == -ENOENT)
        fuse_reply_entry(request, &absent);
    else
        reply_result(request, result);
}

static void op_lookup(fuse_req_t request, fuse_ino_t parent, const char *name)
{
    if (is_door(parent) || is_door_name(name))
        door_lookup(request, parent, name);
    else
        look_up(request, parent, name);
}

static void op_forget(fuse_req_t request, fuse_ino_t ino, uint64_t references)
{
    if (request_begin_forgetting(0))
        forget_references(volume_of(request), ino, references);
    fuse_reply_none(request);
}

static void op_forget_multi(fuse_req_t request, size_t count, struct fuse_forget_data *inodes)
{
    for (size_t i = 0; i < count; i++)
        if (request_begin_forgetting(i))
            forget_references(volume_of(request), inodes[i].ino, inodes[i].nlookup);
    fuse_reply_none(request);
}

/* If a predecessor made it, it is there unless it has been evicted. */
static int create_once(fuse_req_t request, fuse_ino_t parent, const char *name, mode_t mode,
                       const char *target, struct ucfs_attr *attr)
{
    struct ucfs_caller owner = caller_of(request);
    struct ucfs *volume = volume_of(request);

    if (request_is_done() && ucfs_lookup(volume, parent, name, attr) == 0) {
        if (attr->uid == owner.uid && (attr->mode & S_IFMT) == (mode & S_IFMT))
            return 0;
        ucfs_forget(volume, attr->ino, 1);
        return -EEXIST;
    }
    request_watch();
    return request_unwatch(ucfs_create(volume, parent, name, mode, target, &owner, attr));
}

static void make(fuse_req_t request, fuse_ino_t parent, const char *name, mode_t mode,
                 const char *target, struct fuse_file_info *file)
{
    struct claim claim = claim_name(parent, name, true);
    struct ucfs_attr attr;
    int result = create_once(request, parent, name, mode, target, &attr);

    if (result == 0)
        clients_note_held(claim, &attr, !request_has_granted(attr.ino));
    end_claim(claim);
    /* A client has made it since the kernel looked. ESTALE has the kernel look again. */
    if (result == -EEXIST && file && !(file->flags & O_EXCL))
        result = -ESTALE;
    if (result < 0) {
        reply_result(request, result);
        return;
    }
    if (file)
        open_new_file(file);
    reply_entry(request, &attr, file);
}

static void op_create(fuse_req_t request, fuse_ino_t parent, const char *name, mode_t mode,
                      struct fuse_file_info *file)
{
    if (is_door(parent))
        door_create(request, parent, name, file);
    else
        make(request, parent, name, S_IFREG | (mode & ALLPERMS), NULL, file);
}

static void op_mknod(fuse_req_t request, fuse_ino_t parent, const char *name, mode_t mode,
                     dev_t device)
{
    (void)device;
    make(request, parent, name, mode, NULL, NULL);
}

static void op_mkdir(fuse_req_t request, fuse_ino_t parent, const char *name, mode_t mode)
{
    if (is_door(parent))
        door_mkdir(request, parent, name);
    else
        make(request, parent, name, S_IFDIR | (mode & ALLPERMS), NULL, NULL);
}

static void op_symlink(fuse_req_t request, const char *target, fuse_ino_t parent, const char *name)
{
    make(request, parent, name, S_IFLNK | ACCESSPERMS, target, NULL);
}

/* link(2) gives EPERM where there are no hard links; older kernels would pass on ENOSYS. */
static void op_link(fuse_req_t request, fuse_ino_t ino, fuse_ino_t parent, const char *name)
{
    (void)ino, (void)parent, (void)name;
    fuse_reply_err(request, EPERM);
}

static void op_unlink(fuse_req_t request, fuse_ino_t parent, const char *name)
{
    reply_result(request, ONCE(ucfs_unlink(volume_of(request), parent, name)));
}

static void op_rmdir(fuse_req_t request, fuse_ino_t parent, const char *name)
{
    bool begun = clients_begin_change_at(parent, name);
    int result = ONCE(ucfs_rmdir(volume_of(request), parent, name));

    clients_end_change(begun);
    reply_result(request, result);
}

static void op_rename(fuse_req_t request, fuse_ino_t parent, const char *name,
                      fuse_ino_t new_parent, const char *new_name, unsigned flags)
{
    bool begun = clients_begin_change_at(parent, name);
    struct claim claim = claim_name(new_parent, new_name, true);
    int result =
        is_door_name(new_name)
            ? -EPERM
            : ONCE(ucfs_rename(volume_of(request), parent, name, new_parent, new_name, flags));

    if (result == 0)
        clients_note_renamed(claim, new_parent, new_name);
    end_claim(claim);
    clients_end_change(begun);
    reply_result(request, result);
}

struct listing {
    fuse_req_t request;
    char *buffer;
    size_t size, used;
};

static bool add_to_listing(void *context, const struct ucfs_dirent *entry)
{
    struct listing *listing = context;
    struct stat status = {.st_ino = entry->ino, .st_mode = entry->mode};
    size_t room = listing->size - listing->used;
    size_t needed = fuse_add_direntry(listing->request, listing->buffer + listing->used, room,
                                      entry->name, &status, (off_t)entry->next);

    if (needed > room)
        return false;
    listing->used += needed;
    return true;
}

static void op_readdir(fuse_req_t request, fuse_ino_t ino, size_t size, off_t cookie,
                       struct fuse_file_info *file)
{
    struct listing listing = {
        .request = request,
        .buffer = request_reply_buffer(),
        .size = size < TRANSFER_MAX ? size : TRANSFER_MAX,
    };
    int result = ucfs_readdir(volume_of(request), ino, cookie, add_to_listing, &listing);

    (void)file;
    if (result < 0)
        reply_result(request, result);
    else
        fuse_reply_buf(request, listing.buffer, listing.used);
}

/*
 * OPENDIR is left to libfuse, which accepts it. ENOSYS would make the kernel cache listings, and
 * evicted files would stay in them.
 */
void add_name_operations(struct fuse_lowlevel_ops *table)
{
    table->lookup = op_lookup;
    table->forget = op_forget;
    table->forget_multi = op_forget_multi;
    table->create = op_create;
    table->mknod = op_mknod;
    table->mkdir = op_mkdir;
    table->symlink = op_symlink;
    table->link = op_link;
    table->unlink = op_unlink;
    table->rmdir = op_rmdir;
    table->rename = op_rename;
    table->readdir = op_readdir;
}
