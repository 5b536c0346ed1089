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

/* ---- One daemon after another ---- */

/*
 * A volume can keep its uncommitted changes in a *shadow*: shared memory, which another process
 * holds. If this one dies, a successor takes the volume over with every change whose call had
 * returned. A call that was under way is carried out or not, but for a write, which may be in part.
 */
#define HOST_SHADOW_VERSION 1

/* A descriptor, or a negative errno. It must stay open for as long as the volume is. */
int host_new_shadow(void);

/* As ucfs_open(), with a shadow unless that is -1. */
int host_open(const char *devices, const char *options, const struct ucfs_hooks *hooks, int shadow,
              struct ucfs **volume, struct ucfs_error *error);

/* Descriptors that lead to a device, and keep others off it, for as long as anybody has them. */
struct host_device {
    const char *path;
    int device;
    int lock, exclusive; /* the second may be -1 */
};

/* Only `device` is the caller's, to close. -ENODEV if device `index` is missing. */
int host_share_device(struct ucfs *volume, unsigned index, struct host_device *held);

/* Not without a shadow, nor after a failed flush, nor while its log has overflowed. */
bool host_can_be_taken_over(struct ucfs *volume);

/* Fails if a device that is in service could not be opened again. */
int host_check_devices(struct ucfs *volume, struct ucfs_error *error);

/*
 * This thread's next call sets `*mark`, which is 0 and in shared memory, if it succeeds. A
 * successor can then tell whether it took effect. Pass NULL afterwards.
 */
void host_watch(_Atomic uint64_t *mark);

/* A successor calls these in order. The first is for every mark, and says whether it stands. */
bool host_settle_mark(int shadow, _Atomic uint64_t *mark);

/* The descriptors stay the caller's. -ESTALE or -EBADMSG if the shadow is of no use. */
int host_take_over(const struct host_device *devices, size_t count, const char *options,
                   const struct ucfs_hooks *hooks, int shadow, struct ucfs **volume,
                   struct ucfs_error *error);

/* Each reference and reserved number that was held. False if the file's content is lost. */
bool host_inherit(struct ucfs *volume, uint32_t ino, uint64_t references);
void host_inherit_reserved(struct ucfs *volume, uint32_t ino);

/* Drops the unlinked files that nobody holds. Until this, nothing else may be called. */
int host_resume(struct ucfs *volume, struct ucfs_error *error);

/* The one in use, as an absolute path. It is the volume's own string. */
const char *host_state_directory(const struct ucfs *volume);

/* For user.ucfs.stats. */
struct host_daemon {
    uint64_t pid, restarts, crashes;
    const char *options; /* its own, each after a comma; must outlast the volume */
};

void host_describe_daemon(struct ucfs *volume, const struct host_daemon *daemon);

#endif
