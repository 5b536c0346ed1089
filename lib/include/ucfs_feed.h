/*
 * How `ucfs hints --follow` learns of files and gives hints without opening any. Both calls are
 * about the caller's own files, or for root about all, and work only at the root of the volume.
 * This header is not installed, and the command and the daemon must be of one build.
 */
#ifndef UCFS_FEED_H
#define UCFS_FEED_H

#include <stdint.h>
#include <sys/ioctl.h>

#define FEED_BATCH_BYTES 16000 /* an ioctl carries less than 16 KiB; the longest URL must fit */

enum file_type {
    TYPE_UNKNOWN,
    TYPE_PAGE,
    TYPE_OTHER,
    TYPE_VARY_MARKER, /* Squid's: it only names the headers that the reply varies by */
};

/* A file has been written or read. */
struct file_use {
    uint32_t ino, uid;
    uint16_t url_length;
    uint16_t type;
    char url[]; /* not terminated */
};

struct feed_batch {
    uint64_t cursor; /* where to start, at first 0; then, where to go on */
    uint32_t length;
    uint32_t withheld;           /* uses of other people's files */
    char uses[FEED_BATCH_BYTES]; /* one after another, unaligned */
};

struct feed_hint {
    uint32_t page, part;
};

#define UCFS_IOC_FEED _IOWR('U', 0xc0, struct feed_batch)

/*
 * An attribute of the door (fs/protocol/protocol.h), which anybody may set on a writable mount.
 * EBUSY: it would cost too much now. EALREADY: they are together. ENOENT: one of the two is gone,
 * or is not the caller's.
 */
#define DOOR_HINT "user.ucfs.hint"

#endif
