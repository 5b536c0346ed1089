/*
 * The LMDB snapshot: what replaying the journal up to some commit gives, kept so that a mount
 * need not replay it all. It is fed from the journal on disk, never from RAM, so taking one holds
 * up nobody, and a bad one is simply made again.
 */
#ifndef UCFS_STORE_SNAPSHOT_H
#define UCFS_STORE_SNAPSHOT_H

#include <limits.h>
#include <pthread.h>

#include "store/journal.h"
#include "store/safe_db.h"

#define SNAPSHOT_FILE "snapshot.mdb"

enum snapshot_status {
    SNAPSHOT_ABSENT, /* there is none, and the catalog has every name */
    SNAPSHOT_WORKING,
    SNAPSHOT_FROZEN, /* can be read, but not brought up to date */
    SNAPSHOT_BROKEN, /* cannot be read, and the catalog lacks its names */
};

struct snapshot_head {
    struct segment position; /* the end of what it has of the journal */
    uint64_t digest;         /* sum of the checksums of all other items */
    bool gaps;               /* journal blocks were lost, so the tree needs an audit */
};

/* Lock order: `updating`, `mapped`, the store's lock. */
struct snapshot {
    char directory[PATH_MAX];
    int directory_lock; /* a descriptor, or -1 */

    pthread_mutex_t updating; /* held by the one thread that changes any of this */
    pthread_rwlock_t mapped;  /* shared while scanning `db`; exclusive to remap or replace it */
    struct safe_db db;

    /* Under the store's lock. */
    enum snapshot_status status;
    struct snapshot_head head;
    uint64_t block;   /* the last journal block of this mount that it has */
    int64_t taken_at; /* or last attempted; steady time */
    uint32_t scans;   /* since the last remap */
    bool recovering;
};

void snapshot_init(struct snapshot *snapshot);
void snapshot_destroy(struct snapshot *snapshot);

/* Finds, makes and locks the state directory. Fails only for a mistake of the user's. */
int snapshot_locate(struct store *store, struct ucfs_error *error);

/* Does that again, as the directory may have been removed or mended. Needs `updating`. */
int state_directory_lock(struct store *store);
void snapshot_path(const struct snapshot *snapshot, const char *suffix, char path[PATH_MAX]);

/* The rest may wait. */

/* Opens the file and reads its head: the status becomes WORKING or FROZEN. */
int snapshot_open(struct store *store);

/* Visits every entry, and lists the journal's segments. Only at the end is the whole verified. */
int snapshot_load(struct store *store, int (*visit)(void *context, const struct entry *entry),
                  void *context, segment_list *segments);

/* Closes the file, and if the volume is writable removes it. */
void snapshot_discard(struct store *store);

/* Logs and counts a failure of the snapshot, and what comes of it. */
void snapshot_complain(struct store *store, int err, const char *consequence);

/* Makes a new snapshot from the whole journal. Needs `updating`, except during recovery. */
int snapshot_rebuild(struct store *store);

/* Brings it up to the last commit, by whatever means its status calls for. */
void snapshot_update(struct store *store);

/* Committed journal bytes that a mount would have to replay. */
uint64_t snapshot_lag(const struct store *store);

/* Visits a directory's names. False if it was disturbed, and the caller must start again. */
bool snapshot_list(struct store *store, uint32_t directory, uint32_t from,
                   int (*visit)(void *context, const struct entry *entry), void *context);

/* ---- The items (snapshot_items.c). These need no lock. ---- */

/* An item of the last five spaces holds entries, as the journal has them, in order. */
enum snapshot_space {
    SPACE_HEAD,
    SPACE_SEGMENTS, /* by generation */
    SPACE_CLUSTERS, /* by device and number */
    SPACE_HOT,      /* by rank */
    SPACE_NODES,    /* by chunk of inodes */
    SPACE_PIECES,   /* by inode and piece */
    SPACE_NAMES,    /* by parent and chunk of inodes */
};

/* LMDB spends 30 bytes on an item, which is as much as an entry takes. */
#define CHUNK_INODES 16

static inline uint64_t key_pair(uint32_t high, uint32_t low)
{
    return (uint64_t)high << 32 | low;
}

struct db_key snapshot_key_of(const struct entry *entry);

void snapshot_head_encode(struct sink *out, const struct snapshot_head *head);
bool snapshot_head_decode(const struct superblock *super, struct source *in,
                          struct snapshot_head *head);

/* Takes an item's next entry, and checks that it is under its own key. */
bool snapshot_entry_decode(const struct superblock *super, struct db_item *item,
                           struct entry *entry);

/* ---- Changing them (snapshot_batch.c). Nor do these. ---- */

/*
 * Journal entries on their way into one transaction. Nodes and names wait here to be applied in key
 * order: short of RAM, LMDB's pages would otherwise be read and written again for each entry.
 */
struct snapshot_batch {
    const struct superblock *super;
    struct db_write *write;
    struct pending_change *changes;
    uint8_t *entries; /* the encoded entries that the changes point into */
    size_t changes_max, change_count, entry_bytes;
};

/* It takes at most `memory` bytes, which must be 64 KiB or more. End it whatever happens. */
void snapshot_batch_begin(struct snapshot_batch *batch, size_t memory);
void snapshot_batch_end(struct snapshot_batch *batch);

/* Takes journal blocks, the last of which ends `segment`. */
int snapshot_batch_add(struct snapshot_batch *batch, const struct segment *segment,
                       const struct segment_blocks *blocks);

/* Applies what is waiting, writes the head, and forgets the segments before generation `first`. */
int snapshot_batch_seal(struct snapshot_batch *batch, struct snapshot_head *head, uint64_t first);

#endif
