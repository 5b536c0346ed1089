/*
 * What the preload library and the daemon say to each other. docs/preload.md has the reasons.
 *
 * A client maps two things: the board, which is the same for all and which only the daemon writes,
 * and an area of its own. In the area, it sends messages through a ring and does not wait for them,
 * and it makes calls, for which it does. The daemon trusts nothing in an area: it copies before it
 * checks, and keeps its own record of whatever matters.
 *
 * The daemon empties every ring before it answers anybody. That leaves the caches that answer
 * without asking it: the kernel's and the clients'. Whoever is about to fill one marks the board
 * and then empties the rings; a client sends a message and then looks at the board. So one of them
 * sees the other. If the client sees a mark, it waits for the message's verdict.
 */
#ifndef UCFS_PROTOCOL_H
#define UCFS_PROTOCOL_H

#include <stdatomic.h>
#include <stdbool.h>
#include <stdint.h>
#include <string.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/un.h>
#include <time.h>

#include "ucfs.h"

/* ---- Limits ---- */

#define RING_BYTES (1u << 20)
#define SMALL_FILE_MAX (256u << 10) /* the most data in a message or a reply */
#define PATH_BYTES 2048             /* with its NUL; relative to the client's top directory */
#define MESSAGES_MAX 2048           /* in a ring at once */
#define HANDLES 2048                /* files that a client has open, or keeps */
#define CALLS 64                    /* in progress at once */
#define NUMBERS 128                 /* inode numbers that a client has in hand */
#define PROBE_NAMES 64
#define BUCKETS (1u << 20)
#define DIRECTORY_SLOTS (1u << 14)

uint64_t keyed_hash(const void *bytes, size_t size, uint64_t seed);

/* Is it names of a legal length, with one slash between each two, and no ".", ".." or door? */
bool path_is_plain(const char *path);

/* ---- Attaching ---- */

/*
 * The door is a directory that seems to be in every other, and is never listed. Going through it
 * has the kernel check a process's access to the mount, and tell the daemon who it is.
 *
 *   mkdir DOOR/KNOCK+TICKET          the daemon connects to the client's socket and sends a
 *                                    welcome; the mkdir then fails with DOOR_ADMITTED
 *   open DOOR/TICKET-HANDLE          a handle's file, whatever became of its name
 *   open DOOR/TICKET+HANDLE O_CREAT  the same whatever its mode, for a handle that may write
 *   getxattr DOOR DOOR_WRITERS       a byte, if any client is known to have a file open for writing
 *   setxattr DOOR DOOR_HINT          see ucfs_feed.h; this works even with nopreload
 *
 * It is the client that listens, on an abstract address made of its ticket, so that the daemon has
 * no socket for just anybody to connect to.
 */
#define DOOR_NAME ".ucfs-door-5b0a9d3f4e627c1e"
#define DOOR_KNOCK "attach.2." /* the version of all in this file; KEPT_VERSION changes with it */
#define DOOR_WRITERS "user.ucfs.writers"
#define DOOR_ADMITTED EINPROGRESS
#define TICKET_LENGTH 32 /* hexadecimal digits */

/* Returns the length of the address. */
socklen_t address_of(const char *ticket, struct sockaddr_un *address);

/* The descriptors that come with a welcome. */
enum {
    WELCOME_BOARD,
    WELCOME_AREA,
    WELCOME_BELL, /* an eventfd that wakes the daemon */
    WELCOME_DESCRIPTORS
};

struct welcome {
    int64_t now; /* by the daemon's steady clock */
    uint32_t uid, gid;
};

/* ---- Verdicts: 0, a negative errno, or why the client should use the mount ---- */

enum fallback {
    FALLBACK_HELD = 1,
    FALLBACK_LARGE,
    FALLBACK_DENIED,
    FALLBACK_PATH,
    FALLBACK_FLAGS,
    FALLBACK_CALL,
    FALLBACK_LIMIT,
};

/* ---- The board ---- */

/* Shared by all directories whose keys fall on it. */
struct directory_slot {
    _Atomic uint32_t lease; /* changes when anybody but the last who asked may add a name */
    _Atomic uint32_t shape; /* changes when a subdirectory is added */
};

struct board {
    _Alignas(64) _Atomic uint32_t listening;     /* the daemon will see a call without the bell */
    _Alignas(64) _Atomic int64_t attended_until; /* and till then, soon enough, a message */
    _Atomic uint32_t epoch;     /* changes when a directory goes, moves, or has its mode changed */
    _Atomic uint32_t may_defer; /* there is room, and no such change is under way */
    _Alignas(64) struct directory_slot directories[DIRECTORY_SLOTS];
    _Atomic uint8_t watched[BUCKETS]; /* by bucket_of(): the name may be in some cache */
};

/* Stands for a directory's attributes, in place of a name. */
#define ATTRIBUTES ""

/* A directory's key is a secret of those who may search it, so that the board shows no names. */
uint32_t bucket_of(uint64_t key, const char *name);

static inline uint32_t slot_of(uint64_t key)
{
    return key % DIRECTORY_SLOTS;
}

/* ---- Handles ---- */

/* Bits of a handle's state. The client sets and clears the first, and the daemon sets the rest. */
enum {
    HANDLE_KEPT = 1 << 0,     /* closed, so the daemon may take it back */
    HANDLE_UNWANTED = 1 << 1, /* to be released when it is closed */
    HANDLE_RENAMED = 1 << 2,  /* its name and attributes may have changed */
    HANDLE_STALE = 1 << 3,    /* its content too; only the mount will do */
    HANDLE_FAILED = 1 << 4,   /* a message about it was not carried out */
};

/* ---- Messages ---- */

enum message_kind {
    MESSAGE_SKIP,     /* to the start of the ring */
    MESSAGE_MAKE,     /* handle, path, mode: a draft, with the next number */
    MESSAGE_WRITE,    /* handle, data: to the end of a draft */
    MESSAGE_PUBLISH,  /* handle, path, mode, mtime: names a draft, over any other file */
    MESSAGE_CLAIM,    /* the same, unless there is another file */
    MESSAGE_RENAME,   /* handle, path, data: from the path in `data` */
    MESSAGE_MKDIR,    /* path, mode: with the next number */
    MESSAGE_APPEND,   /* handle, data */
    MESSAGE_HIT,      /* handle: the client has opened its copy again */
    MESSAGE_RELEASE,  /* handle */
    MESSAGE_FALLBACK, /* mode: to be counted */
};

/* Followed by the path with its NUL, then the data, then padding. It never wraps round the ring. */
struct message {
    _Atomic int32_t verdict; /* the daemon sets it only if it is not 0 */
    uint16_t kind, handle;
    uint32_t path_bytes, data_bytes;
    int64_t stamp; /* steady time, by which the rings are merged */
    int64_t mtime;
    uint32_t mode;
    uint32_t epoch; /* in which the client knew the path's directory to exist */
};

#define MESSAGE_ALIGN 64

static inline uint64_t message_bytes(uint64_t path_bytes, uint64_t data_bytes)
{
    return (sizeof(struct message) + path_bytes + data_bytes + MESSAGE_ALIGN - 1) / MESSAGE_ALIGN *
           MESSAGE_ALIGN;
}

/* ---- Calls ---- */

enum call_kind {
    CALL_BARRIER,  /* returns once all earlier messages have their verdicts */
    CALL_OPEN,     /* handle, path: gives attributes, and the content as data */
    CALL_APPENDER, /* handle, path: gives attributes */
    CALL_STAT,     /* path: gives attributes */
    CALL_PROBE,    /* path: gives `absent` */
    CALL_READ,     /* handle, offset, size: gives data */
    CALL_UNLINK,   /* path */
    CALL_MKDIR,    /* path, mode */
};

struct question {
    uint16_t kind, handle;
    uint32_t
        body; /* for CALL_OPEN of one of Apache's headers: one more than a handle for its body */
    uint32_t mode, size;
    uint64_t offset;
    char path[PATH_BYTES];
};

enum {
    DIRECTORY_KNOWN = 1 << 0,
    DIRECTORY_WRITABLE = 1 << 1, /* new names need not be waited for */
    DIRECTORY_LEAF = 1 << 2,     /* nor renames, while its shape lasts: any name can be replaced */
    DIRECTORY_LEASED = 1 << 3,   /* what was absent stays so while the lease lasts */
    DIRECTORY_SETGID = 1 << 4,
};

/* The last directory that the daemon reached on a path. True while the epoch lasts. */
struct directory_facts {
    uint64_t key;
    uint32_t gid; /* of new files */
    uint32_t lease, shape;
    uint16_t length; /* of its path */
    uint16_t flags;
};

struct reply {
    int32_t verdict;
    uint32_t epoch;
    uint32_t size;   /* of the data */
    uint32_t bucket; /* of the name */
    uint64_t absent; /* bit 0 for the name; or for a serial name, a bit for each in its run */
    struct directory_facts directory;
    struct ucfs_attr attr;
    struct ucfs_attr body; /* if its number is not 0, its content follows the data */
};

enum {
    CALL_ASKED,
    CALL_ASLEEP, /* the caller waits on this as a futex */
    CALL_ANSWERED,
};

struct call {
    _Alignas(64) _Atomic uint32_t state;
    _Atomic uint32_t is_taken; /* the daemon sets it, and the client clears it before it asks */
    struct reply reply;
    struct question question;
};

/* Squid numbers its files in turn, so a probe covers the aligned run of PROBE_NAMES about one. */
#define SERIAL_LENGTH 8

bool serial_of(const char *name, uint32_t *serial);

/* Apache keeps an object in two files, and reads one after the other. */
#define APACHE_HEADER ".header"
#define APACHE_BODY ".data"

bool ends_with(const char *text, const char *suffix);

/* Turns the path of a header into that of its body. False if it is none. */
bool header_to_body(char *path);

/* ---- A client's area ---- */

struct number {
    uint64_t key; /* if it becomes a directory */
    uint64_t ino;
};

struct area {
    /* The client's. Positions in the ring count up without wrapping. */
    _Alignas(64) _Atomic uint64_t tail;
    _Atomic uint64_t asking; /* a bit for each call that the daemon has yet to take */

    /* The daemon's. */
    _Alignas(64) _Atomic uint64_t head;
    _Atomic uint32_t supplied; /* numbers, ever */
    _Atomic uint32_t applied;  /* messages, ever */
    _Atomic uint32_t lapsed;   /* it will look at the process again before it takes another */
    _Atomic uint32_t closed;   /* it serves this client no more */

    _Alignas(64) struct number numbers[NUMBERS];
    _Atomic uint32_t handles[HANDLES];
    struct call calls[CALLS];
    _Alignas(4096) char ring[RING_BYTES];
    char data[CALLS][SMALL_FILE_MAX]; /* only the pages in use take up RAM */
};

/* ---- What both sides must reckon alike ---- */

#define SECTOR 512
#define PREFERRED_IO_SIZE 4096

struct stat stat_of(const struct ucfs_attr *attr);

static inline struct timespec timespec_of(int64_t time)
{
    return (struct timespec){time / 1000000000, time % 1000000000};
}

#define MILLISECONDS INT64_C(1000000)
#define SECONDS (1000 * MILLISECONDS)

static inline int64_t clock_now(clockid_t clock)
{
    struct timespec now;

    clock_gettime(clock, &now);
    return now.tv_sec * SECONDS + now.tv_nsec;
}

static inline int64_t steady_now(void)
{
    return clock_now(CLOCK_MONOTONIC);
}

#endif
