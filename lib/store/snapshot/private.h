#ifndef UCFS_STORE_SNAPSHOT_PRIVATE_H
#define UCFS_STORE_SNAPSHOT_PRIVATE_H

#include "store/snapshot/snapshot.h"

/* ---- The state directory (state_dir.c) ---- */

/* Makes and locks it again, as it may have been removed or mended. Needs `updating`. */
int state_directory_lock(struct snapshot *snapshot);
void snapshot_path(const struct snapshot *snapshot, const char *suffix, char path[PATH_MAX]);

/* ---- The items (items.c). These need no lock. ---- */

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

struct db_key snapshot_key_of(const struct entry *entry);

void snapshot_head_encode(struct sink *out, const struct snapshot_head *head);
bool snapshot_head_decode(const struct superblock *super, struct source *in,
                          struct snapshot_head *head);

/* Takes an item's next entry, and checks that it is under its own key. */
bool snapshot_entry_decode(const struct superblock *super, struct db_item *item,
                           struct entry *entry);

/* ---- Changing them (batch.c). Nor do these. ---- */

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
