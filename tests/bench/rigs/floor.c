/*
 * bench-floor DIR
 *
 * What FUSE costs by itself: a daemon that keeps only each file's length, and reads back zeros.
 * Like mount.ucfs it has no opens or flushes, and has extended attributes and the kernel's
 * permission checks. It also takes direct I/O on a new file, which saves requests and which
 * mount.ucfs cannot. A file is known by the number that its name ends in.
 */
#include <ctype.h>
#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <sys/param.h>

#include "rigs/serve.h"
#include "workload/util.h"

enum {
    FILES = 1 << 20,
    FIRST_INO = FUSE_ROOT_ID + 1,
    READ_MAX = 1 << 20
};

static const double FOREVER = 86400;

static struct {
    off_t size;
    bool exists;
} inodes[FIRST_INO + FILES];

static fuse_ino_t ino_of(const char *name)
{
    const char *digits = name + strlen(name);

    while (digits > name && isdigit((unsigned char)digits[-1]))
        digits--;
    return FIRST_INO + strtoull(digits, NULL, 10) % FILES;
}

static struct fuse_entry_param describe(fuse_ino_t ino)
{
    mode_t mode = ino == FUSE_ROOT_ID ? S_IFDIR | 0755 : S_IFREG | 0644;

    return (struct fuse_entry_param){
        .ino = inodes[ino].exists ? ino : 0,
        .attr = {.st_ino = ino, .st_mode = mode, .st_nlink = 1, .st_size = inodes[ino].size},
        .attr_timeout = FOREVER,
        .entry_timeout = FOREVER,
    };
}

static void floor_init(void *context, struct fuse_conn_info *connection)
{
    (void)context;
    connection->want &= ~(FUSE_CAP_ATOMIC_O_TRUNC | FUSE_CAP_AUTO_INVAL_DATA);
}

static void floor_lookup(fuse_req_t request, fuse_ino_t parent, const char *name)
{
    struct fuse_entry_param entry = describe(ino_of(name));

    (void)parent;
    fuse_reply_entry(request, &entry);
}

static void floor_getattr(fuse_req_t request, fuse_ino_t ino, struct fuse_file_info *file)
{
    struct fuse_entry_param entry = describe(ino);

    (void)file;
    fuse_reply_attr(request, &entry.attr, FOREVER);
}

static void floor_create(fuse_req_t request, fuse_ino_t parent, const char *name, mode_t mode,
                         struct fuse_file_info *file)
{
    fuse_ino_t ino = ino_of(name);

    (void)parent, (void)mode;
    inodes[ino].exists = true;
    inodes[ino].size = 0;
    file->direct_io = true;

    struct fuse_entry_param entry = describe(ino);

    fuse_reply_create(request, &entry, file);
}

/* libfuse answers a missing open handler with success. It is ENOSYS that stops the requests. */
static void floor_open(fuse_req_t request, fuse_ino_t ino, struct fuse_file_info *file)
{
    (void)ino, (void)file;
    fuse_reply_err(request, ENOSYS);
}

static void floor_read(fuse_req_t request, fuse_ino_t ino, size_t size, off_t offset,
                       struct fuse_file_info *file)
{
    static char zeros[READ_MAX];
    size_t left = (size_t)MAX(inodes[ino].size - offset, 0);

    (void)file;
    fuse_reply_buf(request, zeros, MIN(MIN(size, left), sizeof zeros));
}

static void floor_write(fuse_req_t request, fuse_ino_t ino, const char *data, size_t size,
                        off_t offset, struct fuse_file_info *file)
{
    (void)data, (void)file;
    inodes[ino].size = MAX(inodes[ino].size, offset + (off_t)size);
    fuse_reply_write(request, size);
}

static void floor_unlink(fuse_req_t request, fuse_ino_t parent, const char *name)
{
    (void)parent;
    inodes[ino_of(name)].exists = false;
    fuse_reply_err(request, 0);
}

static void floor_getxattr(fuse_req_t request, fuse_ino_t ino, const char *name, size_t size)
{
    (void)ino, (void)name, (void)size;
    fuse_reply_err(request, ENODATA);
}

int main(int argc, char **argv)
{
    static const struct fuse_lowlevel_ops operations = {
        .init = floor_init,
        .lookup = floor_lookup,
        .getattr = floor_getattr,
        .create = floor_create,
        .open = floor_open,
        .read = floor_read,
        .write = floor_write,
        .unlink = floor_unlink,
        .getxattr = floor_getxattr,
    };

    if (argc != 2)
        die_usage("usage: bench-floor DIR");
    return serve_fuse(argv[1], "-onoatime,default_permissions", &operations);
}
