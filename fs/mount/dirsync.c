#include "dirsync.h"

#include "operations.h"

static struct fuse_lowlevel_ops wrapped;
static _Thread_local struct ucfs *to_commit; /* while this thread serves a change to a directory */

static void op_create(fuse_req_t request, fuse_ino_t parent, const char *name, mode_t mode,
                      struct fuse_file_info *file)
{
    to_commit = volume_of(request);
    wrapped.create(request, parent, name, mode, file);
    to_commit = NULL;
}

static void op_mknod(fuse_req_t request, fuse_ino_t parent, const char *name, mode_t mode,
                     dev_t device)
{
    to_commit = volume_of(request);
    wrapped.mknod(request, parent, name, mode, device);
    to_commit = NULL;
}

static void op_mkdir(fuse_req_t request, fuse_ino_t parent, const char *name, mode_t mode)
{
    to_commit = volume_of(request);
    wrapped.mkdir(request, parent, name, mode);
    to_commit = NULL;
}

static void op_symlink(fuse_req_t request, const char *target, fuse_ino_t parent, const char *name)
{
    to_commit = volume_of(request);
    wrapped.symlink(request, target, parent, name);
    to_commit = NULL;
}

static void op_unlink(fuse_req_t request, fuse_ino_t parent, const char *name)
{
    to_commit = volume_of(request);
    wrapped.unlink(request, parent, name);
    to_commit = NULL;
}

static void op_rmdir(fuse_req_t request, fuse_ino_t parent, const char *name)
{
    to_commit = volume_of(request);
    wrapped.rmdir(request, parent, name);
    to_commit = NULL;
}

static void op_rename(fuse_req_t request, fuse_ino_t parent, const char *name,
                      fuse_ino_t new_parent, const char *new_name, unsigned flags)
{
    to_commit = volume_of(request);
    wrapped.rename(request, parent, name, new_parent, new_name, flags);
    to_commit = NULL;
}

void dirsync_wrap(struct fuse_lowlevel_ops *table)
{
    wrapped = *table;
    table->create = op_create;
    table->mknod = op_mknod;
    table->mkdir = op_mkdir;
    table->symlink = op_symlink;
    table->unlink = op_unlink;
    table->rmdir = op_rmdir;
    table->rename = op_rename;
}

int dirsync_commit(void)
{
    return to_commit ? ucfs_sync(to_commit) : 0;
}
