/*
 * libucfs: a store for web proxy caches, on raw disks or image files.
 *
 * Errors     A call returns 0 (or a count) on success and a negative errno on failure. Calls that
 *            take a struct ucfs_error also explain the failure there, in one line; NULL is allowed.
 * Threads    Any number of threads may share one open volume. Only ucfs_close() must run alone.
 *            A volume has background threads, so open it after fork(), not before.
 * Ownership  The library keeps no pointer that it is given, except the hooks' context. Whatever
 *            it returns says below how to give it back.
 * Signals    ucfs_open() installs handlers for SIGSEGV, SIGBUS and SIGFPE, to survive a damaged
 *            LMDB file. They pass every other fault on to the handlers that were there before.
 * Crashes    Changes become durable together: at ucfs_sync(), at ucfs_close(), and every commit=
 *            seconds. After a crash the volume is as it stood at the last such instant, except
 *            that objects deleted since may stay deleted.
 */
#ifndef UCFS_H
#define UCFS_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <sys/types.h>
#include <time.h>

#ifdef __cplusplus
extern "C" {
#endif

#define UCFS_API __attribute__((visibility("default")))

#define UCFS_NAME_MAX 1024 /* bytes in a file name */
#define UCFS_URL_MAX 8192  /* bytes in a URL */
#define UCFS_LABEL_MAX 63
#define UCFS_DEVICES_MAX 16
#define UCFS_ROOT 1 /* inode number of the root directory, which holds the objects put by URL */

struct ucfs;

struct ucfs_error {
    char message[1024]; /* the cause and the cure, without a newline */
};

UCFS_API const char *ucfs_version(void);

/* ---- Volumes ------------------------------------------------------------------------------- */

struct ucfs_format_options {
    const char *label;     /* or NULL */
    const uint8_t *uuid;   /* 16 bytes, or NULL for a random one */
    uint32_t cluster_size; /* a power of two from 32 KiB to 1 MiB, or 0 to suit the devices */
    uint64_t image_size; /* create or resize image files to this size; 0 leaves them as they are */
    bool force;          /* overwrite a file system or partition table (never one in use) */
};

/* Makes one empty volume of the devices. Every check comes before the first write. */
UCFS_API int ucfs_format(const char *const *paths, size_t count,
                         const struct ucfs_format_options *options, struct ucfs_error *error);

/*
 * Each hook may be NULL. They are called from any thread, often with the volume's lock held: they
 * must not call the library, nor wait for anything that does.
 */
struct ucfs_hooks {
    void *context;
    /* One line of printable ASCII, at a syslog(3) priority. By default, warnings go to stderr. */
    void (*log)(void *context, int priority, const char *message);
    /* ucfs_open() is rebuilding the snapshot from the device. */
    void (*progress)(void *context, uint64_t done, uint64_t total);
    /* The calling thread is about to wait for a disk. An event loop can hand over here. */
    void (*blocking)(void *context);
    /*
     * For callers with a cache of their own, such as the kernel. `expire` asks for a ucfs_stat()
     * at the next use of a referenced inode. `reclaim` asks for the references to an inode to be
     * given back unless it is in use; it is evicted when they are, unless it has been used since.
     * See also ucfs_reclaim_done(). Each request is made once: it may be put off, but not dropped.
     */
    void (*expire)(void *context, uint64_t ino);
    void (*reclaim)(void *context, uint64_t parent, const char *name);
};

/*
 * Opens the volume on `devices` ("DEV" or "DEV:DEV:..."; paths may hold colons) for this process
 * alone; -EBUSY if another has it. `options` is NULL or a comma-separated list:
 *
 *   mem=SIZE            RAM for objects, at least 1M (256M)
 *   state=DIR           where the LMDB snapshot lives (by UUID, under /var/lib/ucfs for root,
 *                       otherwise under $XDG_STATE_HOME/ucfs)
 *   commit=SECONDS      the most work that a crash can lose (30)
 *   full=evict|enospc   what a full volume does (evict)
 *   evict_at=PERCENT    how full it gets before it evicts (85)
 *   evict=s3fifo|lfu    how it chooses
 *   pin_max=PERCENT     how much of it pinned files may take, before -EDQUOT (100)
 *   once_ttl=SECONDS, object_ttl=SECONDS, cluster_ttl=SECONDS
 *                       even when there is room, evict objects never read, any objects, and
 *                       unread clusters, this long after they were written (0: never)
 *   layout=write|access|cyclic
 *                       write nearest the last write, nearest the last access, or round the disk
 *   grouping=on|off, prefetch=on|off, tiers=on|off, lazy_reads=on|off, warm=on|off
 *                       single techniques, all on by default
 *   degraded            do without missing devices
 *   rebuild             ignore the snapshot, and make a new one from the devices
 *   unclaimed           skip the kernel's exclusive claim, which a dead mount may still hold
 *   ro, rw
 */
UCFS_API int ucfs_open(const char *devices, const char *options, const struct ucfs_hooks *hooks,
                       struct ucfs **volume, struct ucfs_error *error);

struct ucfs_identity {
    char uuid[37];
    char label[UCFS_LABEL_MAX + 1];
};

/* Reads a device's superblock, even if it is in use. -ENODATA if it is not part of a volume. */
UCFS_API int ucfs_identify(const char *path, struct ucfs_identity *identity);

/* Checks `options` as ucfs_open() would, and touches nothing. */
UCFS_API int ucfs_check_options(const char *options, struct ucfs_error *error);

/* Commits, and frees the volume even if that fails. Release all objects first. */
UCFS_API int ucfs_close(struct ucfs *volume);

/* Returns once every earlier change is on disk. */
UCFS_API int ucfs_sync(struct ucfs *volume);

/* Waits until no process has the devices open as a volume; -EBUSY if one keeps using them. */
UCFS_API int ucfs_wait_closed(const char *devices);

/*
 * Gives up the kernel's exclusive claim on the volume's first block device, so that a fuseblk
 * mount can take it over. Returns its path (the volume's own string), or NULL if all are images.
 */
UCFS_API const char *ucfs_yield_device(struct ucfs *volume);

/* The path that device `index` was opened by: "" if it is missing, NULL past the last. */
UCFS_API const char *ucfs_device_path(struct ucfs *volume, unsigned index);

struct ucfs_space {
    uint64_t total_bytes; /* the most that objects and their metadata may take */
    uint64_t free_bytes;
    uint64_t total_inodes;
    uint64_t free_inodes;
};

UCFS_API void ucfs_space(struct ucfs *volume, struct ucfs_space *space);

/* The number called `name` in the root's user.ucfs.stats attribute; -ENOENT if there is none. */
UCFS_API int64_t ucfs_counter(struct ucfs *volume, const char *name);

/* ---- Objects, by URL ----------------------------------------------------------------------- */

/* A URL is any string of 1 to UCFS_URL_MAX bytes but "." and "..". */

struct ucfs_object {
    const void *data; /* never changes, whatever happens to the URL, until ucfs_release() */
    size_t size;
    time_t last_modified;
    void *handle; /* the library's */
};

/* Stores a copy of `data`, replacing any older object at once. `last_modified` 0 means now. */
UCFS_API int ucfs_put(struct ucfs *volume, const char *url, const void *data, size_t size,
                      time_t last_modified);

/* The same, for an object that should not take up RAM. */
UCFS_API int ucfs_put_nomem(struct ucfs *volume, const char *url, const void *data, size_t size,
                            time_t last_modified);

/*
 * Lends the object. One of up to 63 KiB (less with clusters under 256 KiB) is lent from the RAM
 * cache without a copy; a larger one is assembled in a buffer, or can be streamed by ucfs_read().
 * -ENOENT: a miss. -EIO: it was damaged, and is a miss from now on.
 */
UCFS_API int ucfs_get(struct ucfs *volume, const char *url, struct ucfs_object *object);
UCFS_API void ucfs_release(struct ucfs *volume, struct ucfs_object *object);

/* Fills in `size` and `last_modified` without any I/O. There is nothing to release. */
UCFS_API int ucfs_head(struct ucfs *volume, const char *url, struct ucfs_object *object);

UCFS_API int ucfs_delete(struct ucfs *volume, const char *url);

/* Asks for `part` to be stored with `page`, so that one disk read fetches both. */
UCFS_API int ucfs_collocate(struct ucfs *volume, const char *page, const char *part);

/*
 * The name of a URL's file in the root: the URL with all but A-Z a-z 0-9 _ . - ~ percent-encoded.
 * If that is too long, it is cut and ends in "%%" and a hash, and user.ucfs.url holds the URL.
 * Returns the name's length.
 */
UCFS_API int ucfs_url_to_name(const char *url, char name[UCFS_NAME_MAX + 1]);

/* ---- Files, by inode ----------------------------------------------------------------------- */

/*
 * ucfs_lookup() and ucfs_create() each take one reference to the inode they return. While any is
 * held, the number stays valid and the file readable, even after an unlink. Callers check
 * permissions themselves. A number that is not in use gives -ESTALE.
 */

struct ucfs_attr {
    uint64_t ino;
    uint64_t size;
    uint64_t stored_bytes; /* the size, less any holes */
    uint32_t mode, nlink, uid, gid;
    struct timespec atime, mtime, ctime; /* reading does not change atime */
    bool lost; /* damaged, or on a failed device: the next lookup will not find it */
};

struct ucfs_caller {
    uint32_t uid, gid;
    /* Is the caller in this supplementary group? May be NULL. Called as hooks are. */
    bool (*in_group)(void *context, uint32_t gid);
    void *context;
};

UCFS_API int ucfs_lookup(struct ucfs *volume, uint64_t parent, const char *name,
                         struct ucfs_attr *attr);
UCFS_API void ucfs_forget(struct ucfs *volume, uint64_t ino, uint64_t references);

/*
 * Says that a request of the `reclaim` hook has been acted on, so that a file that is still
 * referenced is in use. Optional: without it, eviction waits a second before it looks further.
 */
UCFS_API void ucfs_reclaim_done(struct ucfs *volume, uint64_t parent, const char *name);

UCFS_API int ucfs_stat(struct ucfs *volume, uint64_t ino, struct ucfs_attr *attr);

/*
 * Makes a regular file, a directory, a FIFO, a socket, or a symbolic link to `target` (otherwise
 * NULL), as the type in `mode` says. Device nodes give -EPERM. Honours a set-group-ID parent.
 */
UCFS_API int ucfs_create(struct ucfs *volume, uint64_t parent, const char *name, uint32_t mode,
                         const char *target, const struct ucfs_caller *owner,
                         struct ucfs_attr *attr);

enum {
    UCFS_SET_MODE = 1 << 0,
    UCFS_SET_UID = 1 << 1,
    UCFS_SET_GID = 1 << 2,
    UCFS_SET_SIZE = 1 << 3,
    UCFS_SET_ATIME = 1 << 4, /* a tv_nsec of UTIME_NOW means now */
    UCFS_SET_MTIME = 1 << 5,
};

/* Applies the fields of `attr` that `fields` names, then fills in all of it. */
UCFS_API int ucfs_setattr(struct ucfs *volume, uint64_t ino, unsigned fields,
                          struct ucfs_attr *attr);

UCFS_API int ucfs_unlink(struct ucfs *volume, uint64_t parent, const char *name);
UCFS_API int ucfs_rmdir(struct ucfs *volume, uint64_t parent, const char *name);

enum {
    UCFS_RENAME_NOREPLACE = 1 << 0, /* as renameat2(2); any other flag gives -EINVAL */
};

UCFS_API int ucfs_rename(struct ucfs *volume, uint64_t parent, const char *name,
                         uint64_t new_parent, const char *new_name, unsigned flags);

enum {
    UCFS_READ_KEPT = 1 << 0,   /* the caller caches what it reads, so the RAM cache need not */
    UCFS_READ_NO_HIT = 1 << 1, /* says nothing about the file's popularity */
    UCFS_READ_NOWAIT = 1 << 2, /* -EAGAIN instead of reading a disk */
};

/* Reads a file, or a link's target. Short only at the end of the file. */
UCFS_API ssize_t ucfs_read(struct ucfs *volume, uint64_t ino, void *buffer, size_t size,
                           uint64_t offset, unsigned flags);

/* Short only if an error stopped it. */
UCFS_API ssize_t ucfs_write(struct ucfs *volume, uint64_t ino, const void *data, size_t size,
                            uint64_t offset);

struct ucfs_dirent {
    const char *name; /* valid during the callback */
    uint64_t ino;
    uint32_t mode;
    uint64_t next; /* the cookie that resumes after this entry */
};

/*
 * Lists a directory from `cookie` (0 at first), "." and ".." first, until `visit` returns false.
 * `visit` may call the library. Takes no references.
 */
UCFS_API int ucfs_readdir(struct ucfs *volume, uint64_t ino, uint64_t cookie,
                          bool (*visit)(void *context, const struct ucfs_dirent *entry),
                          void *context);

/*
 * As their namesakes in xattr(7), for "user." names, the user.ucfs.* controls included. `caller`
 * must be able to read the targets of a user.ucfs.collocate; NULL may read everything.
 */
UCFS_API ssize_t ucfs_getxattr(struct ucfs *volume, uint64_t ino, const char *name, void *value,
                               size_t size);
UCFS_API int ucfs_setxattr(struct ucfs *volume, uint64_t ino, const char *name, const void *value,
                           size_t size, int flags, const struct ucfs_caller *caller);
UCFS_API ssize_t ucfs_listxattr(struct ucfs *volume, uint64_t ino, char *names, size_t size);
UCFS_API int ucfs_removexattr(struct ucfs *volume, uint64_t ino, const char *name);

#ifdef __cplusplus
}
#endif

#endif
