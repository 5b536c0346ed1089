/*
 * The journal: every change to the index, in order, in two copies. It alone is enough to rebuild
 * the tree. Its segments are chained backwards from the anchor.
 *
 * Entries describe the index as it changes, so between commits they may point at records that are
 * not on disk yet, or leave out data that is still in RAM. Only where a commit ends is it whole.
 */
#ifndef UCFS_STORE_JOURNAL_H
#define UCFS_STORE_JOURNAL_H

#include "base/list.h"
#include "base/map.h"
#include "base/vector.h"
#include "disk/format.h"

struct store;

typedef VECTOR(struct segment) segment_list;

/* Restates what is still true in the oldest segments, so that they can be dropped. */
struct compaction {
    bool wanted;         /* whatever the journal's size: some of it has only one copy */
    bool gaps;           /* this pass has met lost blocks */
    uint64_t last;       /* generation of the last segment of this pass; 0 between passes */
    uint64_t done;       /* segments up to this generation have been restated */
    uint64_t rest_until; /* a block number: no pass follows another with nothing in between */
    uint64_t estimate;   /* of this pass's bytes, when it began */
    uint64_t blocks;     /* that it has filled */
    double shortfall;    /* the share by which the estimate of the last pass's size fell short */
};

struct journal {
    segment_list segments; /* on disk, oldest first */
    uint8_t *buffer;      /* for open_blocks; kept, as fresh pages would fault with the lock held */
    uint8_t *open_blocks; /* all of the last segment, if more may be added to it; else NULL */

    struct list queue; /* blocks not yet written; the last takes new entries unless `cut` */
    size_t queued;
    bool cut;
    struct map stale_nodes; /* inodes whose node entry is put off, as it will change again */

    /* Blocks are also numbered through the mount, from 1. These are the last of each kind. */
    uint64_t begun_block, committed_block;

    int64_t changed_at; /* the first change since the last commit (steady time), or 0 */
    int64_t deleted_at; /* the first urgent delete that is not yet durable, or 0 */
    uint32_t deletes;

    uint64_t names, name_bytes; /* seen so far, for the length of an average one */
    struct compaction compaction;
};

void journal_init(struct journal *journal);
void journal_destroy(struct journal *journal);

/* Notes that there is something to commit. */
void journal_touch(struct store *store);

/* Each works in RAM alone, and cannot fail. */
void journal_append(struct store *store, const struct entry *entry);
void journal_append_node(struct store *store, const struct node *node);
void journal_append_node_later(struct store *store, uint32_t ino);
void journal_append_stale_nodes(struct store *store);

/* Ends the current block, and returns its number. */
uint64_t journal_cut(struct journal *journal);

/* Writes the queued blocks up to number `last`, without flushing. Needs the turn; may wait. */
int journal_write(struct store *store, uint64_t last);

/* Later blocks go to a new segment. Needs the turn. */
void journal_close_segment(struct journal *journal);

/* The first segment in `list` with this generation or a later one; `count` if there is none. */
size_t segment_search(const segment_list *list, uint64_t generation);

/* ---- Reading. These may wait. ---- */

struct segment_blocks {
    uint8_t *bytes; /* blocks `first` to `end` - 1; a lost one is all zeros */
    uint32_t first, end;
    uint32_t lost;    /* blocks with no sound copy */
    bool unreachable; /* the device is not answering, so they may not be lost at all */
};

/* Reads a segment from block `first` on, mending each block from the other copy if need be. */
void segment_read(struct store *store, const struct segment *segment, uint32_t first,
                  struct segment_blocks *blocks);
void segment_blocks_free(struct store *store, struct segment_blocks *blocks);

/* Visits the entries until `visit` returns non-zero, and returns that. Needs no lock. */
int segment_visit(const struct superblock *super, const struct segment_blocks *blocks,
                  int (*visit)(void *context, const struct entry *entry), void *context);

/*
 * Lists, oldest first, the segments from `end` back to the first with a generation of at most
 * `oldest`. Fails as member_read() does if the chain breaks before that.
 */
int segment_chain(struct store *store, const struct segment *end, uint64_t oldest,
                  segment_list *list);

/* ---- Compaction ---- */

#define NODE_ENTRY_BYTES 52 /* typically, with a name entry less its text */

/* The disk space that the journal may grow to between compactions, both copies included. */
uint64_t journal_budget(const struct store *store);

/* If space is `short`, a little garbage is enough. */
bool compaction_is_due(const struct store *store, bool short_of_space);

/* Restates one segment. Needs the turn; may wait. */
int compaction_step(struct store *store);

#endif
