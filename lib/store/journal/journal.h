/*
 * The journal: every change to the index, in order. It alone is enough to rebuild the tree.
 *
 * Owns: the entries that wait in RAM, the list of segments on disk, which are chained backwards
 * from the anchor, and how far compaction has come.
 * Promises: logging works in RAM alone, and cannot fail. Each block is written in two copies, on
 * two devices where it can be, and is read from whichever is sound.
 * Guarded by: the lock; writing and dropping segments also need the write lock.
 *
 * Entries describe the index as it changes, so between commits they may point at records that are
 * not on disk yet, or leave out data that is still in RAM. Only where a commit ends is it whole.
 */
#ifndef UCFS_STORE_JOURNAL_H
#define UCFS_STORE_JOURNAL_H

#include "store/clusters/clusters.h"
#include "store/index/index.h"

#define NODE_ENTRY_BYTES 52 /* typically, with a name entry less its text */

typedef VECTOR(struct segment) segment_list;

/* A pass logs again what is still true in the oldest segments, so that they can be dropped. */
struct compaction {
    bool wanted;         /* whatever the journal's size: some of it has only one copy */
    unsigned failed;     /* members, as of the last pass; another failure does the same */
    bool gaps;           /* this pass has met lost blocks */
    uint64_t last;       /* generation of the last segment of this pass; 0 between passes */
    uint64_t done;       /* segments up to this generation have been compacted */
    uint64_t not_before; /* a block number: no pass follows another with nothing in between */
    uint64_t estimate;   /* of this pass's bytes, when it began */
    uint64_t blocks;     /* that it has filled */
    double shortfall;    /* the share by which the estimate of the last pass's size fell short */
};

struct journal {
    struct env *env;
    struct members *members;
    struct clusters *clusters;
    const struct index *index;

    segment_list segments; /* on disk, oldest first */
    uint8_t *buffer;      /* for open_blocks; kept, as fresh pages would fault with the lock held */
    uint8_t *open_blocks; /* all of the last segment, if more may be added to it; else NULL */

    struct list queue; /* blocks not yet written; the last takes new entries unless `cut` */
    size_t queued;
    bool cut;
    struct map deferred_nodes; /* inodes whose node entry is put off, as it will change again */

    /* Blocks are also numbered through the mount, from 1. These are the last of each kind. */
    uint64_t begun_block, committed_block;

    int64_t deleted_at; /* the first urgent delete that is not yet durable (steady time), or 0 */
    uint32_t deletes;

    uint64_t names, name_bytes; /* seen so far, for the length of an average one */
    struct compaction compaction;
};

void journal_init(struct journal *journal);
void journal_destroy(struct journal *journal);

/* ---- Logging (log.c) ---- */

void journal_log_name(struct journal *journal, const struct name_entry *name);
void journal_log_node(struct journal *journal, const struct node *node);
void journal_log_node_later(struct journal *journal, uint32_t ino);
void journal_log_deferred_nodes(struct journal *journal);
void journal_log_piece(struct journal *journal, uint32_t ino, uint32_t piece,
                       const struct copies *copies);
void journal_log_delete(struct journal *journal, const struct delete_entry *deletion);
void journal_log_cluster(struct journal *journal, uint32_t id);

/* Counts a name that replay has met, as if it had been logged. */
void journal_count_name(struct journal *journal, size_t length);

/* For the next mount to read back. May wait. */
void journal_log_hot_clusters(struct journal *journal);

/* cluster_retire(), and its entry. */
void journal_retire_cluster(struct journal *journal, uint32_t id);

/* The end of what a commit, or a flush of the deletes, is to make durable. */
struct journal_cut {
    uint64_t block;
    uint64_t shadowed; /* the same instant, in the shadow */
    int64_t deleted_at;
    uint32_t deletes;
};

/* Ends the current block. The deletes so far become the caller's to make durable. */
struct journal_cut journal_cut(struct journal *journal);

/* If it could not: they are due again. The block reopens, or each failure would add one. */
void journal_uncut(struct journal *journal, const struct journal_cut *cut);

/* ---- Writing (write.c). Needs the write lock. ---- */

/* Writes the queued blocks up to number `last`, without flushing. May wait. */
int journal_write(struct journal *journal, uint64_t last);

/* An anchor on disk ends at this block, and leaves out the first `dropped` segments. */
void journal_note_commit(struct journal *journal, uint64_t block, size_t dropped);

/* ---- Segments (segments.c) ---- */

/* The first segment in `list` with this generation or a later one; `count` if there is none. */
size_t segment_search(const segment_list *list, uint64_t generation);

void segment_list_add(segment_list *list, const struct segment *segment);

/* Later blocks go to a new segment. Needs the write lock. */
void journal_close_segment(struct journal *journal);

/* All zeros if there is none. */
struct segment journal_last_segment(const struct journal *journal);

/* The journal's bytes after position `from`, up to `to`. A position is where a segment ends. */
uint64_t journal_bytes_between(const struct journal *journal, const struct segment *from,
                               const struct segment *to);

/*
 * Lists, oldest first, the segments from `end` back to the first with a generation of at most
 * `oldest`. Fails as members_read() does if the chain breaks before that. May wait.
 */
int segment_chain(struct journal *journal, const struct segment *end, uint64_t oldest,
                  segment_list *list);

/* For recovery: that chain from the last commit becomes the journal's list. May wait. */
int journal_find_segments(struct journal *journal, uint64_t oldest);

/* Completes the list from one that the snapshot kept. */
void journal_add_older_segments(struct journal *journal, const segment_list *older);

/* Goes on after a chain that begins in its last segment, or after that. */
void journal_add_newer_segments(struct journal *journal, const segment_list *newer);

/* ---- Reading (read.c, segments.c) ---- */

struct segment_blocks {
    uint8_t *bytes; /* blocks `first` to `end` - 1; a lost one is all zeros */
    uint32_t first, end;
    uint32_t lost;    /* blocks with no sound copy */
    bool unreachable; /* the device is not answering, so they may not be lost at all */
};

/* Reads a segment from block `first` on, mending each block from the other copy. May wait. */
void segment_read(struct journal *journal, const struct segment *segment, uint32_t first,
                  struct segment_blocks *blocks);
void segment_blocks_free(struct journal *journal, struct segment_blocks *blocks);

/*
 * Reads what follows `position`, to the end of its segment or to `target`, and returns 1; or 0 at
 * `target`; or -ESTALE if compaction has dropped it; or -ENXIO. May wait.
 */
int segment_read_next(struct journal *journal, const struct segment *position,
                      const struct segment *target, struct segment *segment,
                      struct segment_blocks *blocks);

/* Visits the entries until `visit` returns non-zero, and returns that. Needs no lock. */
int segment_visit(const struct superblock *super, const struct segment_blocks *blocks,
                  int (*visit)(void *context, const struct entry *entry), void *context);

/* ---- Its size, and the passes of compaction (size.c). store_compact_step() does the work. ---- */

/* The disk space that the journal may grow to between compactions, both copies included. */
uint64_t journal_budget(const struct journal *journal);

void compaction_request(struct journal *journal);
bool compaction_is_requested(const struct journal *journal);

/* If space is `short`, a little garbage is enough. */
bool compaction_is_due(const struct journal *journal, bool short_of_space);

/* How many of the oldest segments have been compacted. */
size_t compacted_segments(const struct journal *journal);

void compaction_begin(struct journal *journal);

/* The next segment has been logged again, in so many blocks. The last one ends the pass. */
void compaction_advance(struct journal *journal, uint64_t generation, uint64_t blocks, bool gaps);

#endif
