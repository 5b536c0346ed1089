/*
 * What the daemon needs, beyond ucfs.h, to serve the kernel and the preload library. This header is
 * not installed, and the shared library does not export these. The conventions are ucfs.h's.
 */
#ifndef UCFS_HOST_H
#define UCFS_HOST_H

#include <stdatomic.h>
#include <sys/uio.h>

#include "ucfs.h"
#include "ucfs_feed.h"

struct client_counters {
#define COUNTER(name, help) _Atomic uint64_t name;
#define GAUGE COUNTER
#include "ucfs_clients.def"
#undef GAUGE
#undef COUNTER
};

/* From now on these are reported with the volume's own. They must outlast it. */
void host_set_counters(struct ucfs *volume, const struct client_counters *counters);

struct host_node {
    struct ucfs_attr attr;
    bool pinned;
    bool certain; /* otherwise only the hash of its name is known to match */
};

/* These two take no reference, count as no use, and never wait. */
int host_peek(struct ucfs *volume, uint64_t parent, const char *name, struct host_node *found);
int host_get(struct ucfs *volume, uint64_t ino, struct host_node *found);

/* Takes one more reference to an inode that the caller knows to be in use. */
void host_hold(struct ucfs *volume, uint64_t ino);

struct host_reader {
    char *buffer; /* large enough for the read; some or all of it may go unused */
    /* Called once, without the lock. The bytes are good until it returns. */
    void (*deliver)(void *context, const struct iovec *parts, int count);
    void *context;
};

/* As ucfs_read(), but what was read ahead is not copied. Returns 0 if it has delivered. */
int host_read(struct ucfs *volume, uint64_t ino, size_t size, uint64_t offset, unsigned flags,
              const struct host_reader *reader);

/* The file was read from a copy that the caller keeps. */
void host_note_hit(struct ucfs *volume, uint64_t ino);

/* Is it safe to promise that so many more bytes will be accepted? */
bool host_has_room(struct ucfs *volume, uint64_t bytes);

/* Sets aside up to `count` inode numbers, with a reference to each. Returns how many. */
size_t host_reserve(struct ucfs *volume, uint32_t *numbers, size_t count);
void host_unreserve(struct ucfs *volume, uint32_t ino);

/*
 * As ucfs_create(), with a reserved number. That becomes an ordinary reference, even on failure.
 * A directory gets its name. A regular file inherits from `parent`, but has no name, and does not
 * survive a crash, until host_link() gives it one.
 */
int host_make(struct ucfs *volume, uint32_t ino, uint64_t parent, const char *name, uint32_t mode,
              const struct ucfs_caller *owner);

/* `flags` are those of ucfs_rename(). */
int host_link(struct ucfs *volume, uint32_t ino, uint64_t parent, const char *name, unsigned flags);

/* The calls of ucfs_feed.h, for this user. The second gives -EAGAIN for its EBUSY. */
void host_read_feed(struct ucfs *volume, uint32_t uid, struct feed_batch *batch);
int host_hint(struct ucfs *volume, uint32_t uid, const struct feed_hint *hint);

#endif
