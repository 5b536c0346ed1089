/*
 * Every file and directory, in RAM: found by inode number or by the hash of its name.
 *
 * Owns: each node's attributes, the places of its pieces, its references and its marks.
 * Promises: no I/O, and no waiting. It is a plain data structure, and logs nothing: outside
 * recovery, only the tree changes nodes.
 * Guarded by: the lock.
 *
 * A typical small file or directory takes one 30-byte slot and a byte of hash table. Anything that
 * does not fit (more pieces, more copies, times set by hand) also gets a struct extra.
 */
#ifndef UCFS_STORE_INDEX_H
#define UCFS_STORE_INDEX_H

#include <sys/stat.h>

#include "base/table.h"
#include "store/env/env.h"

#define HEAT_MAX 3
#define NO_PIECE UINT32_MAX
#define SHORT_NAME_MAX 2 /* bytes: as long as the names of the proxies' hashed directories */

/* What is known of a file's use in this period: since eviction's sweep last passed it. */
enum use {
    USE_NONE,
    USE_SEEN,   /* it was read */
    USE_HIDDEN, /* the caller may hold it, and serve it without a word */
    USE_PROBED, /* the next stat is a sign of such a read */
};

/* What RAM alone knows about a node. */
struct marks {
    uint8_t heat : 2; /* in how many recent periods it was read */
    uint8_t use : 2;
    uint8_t unlinked : 1; /* has no name, so the journal does not know it */
    uint8_t relogged : 1; /* wholly in the journal since compaction last began */
    uint8_t used : 1;     /* the index's own */
    uint8_t extended : 1; /* the index's own */
} __attribute__((packed));

static inline bool marks_show_demand(const struct marks *marks)
{
    return marks->use == USE_SEEN || marks->heat;
}

/* Most nodes share these with many others. */
struct owner {
    uint32_t uid, gid;
    uint16_t mode, flags;
};

struct index {
    struct table slots;   /* by inode number */
    struct table taken;   /* how many slots are in use, for each block of them */
    struct table buckets; /* linear hashing: heads of chains through the slots */
    struct map extras;    /* by inode number */
    struct map many_refs; /* reference counts too large for a slot */
    struct owner owners[256];
    uint32_t owner_count;
    uint32_t bucket_count;
    uint32_t count; /* slots in use */
    uint32_t limit; /* above every inode number so far */
    uint32_t next;  /* where the search for a free number goes on */
    uint64_t extents;
};

void index_init(struct index *index);
void index_destroy(struct index *index);
uint64_t index_bytes(const struct index *index);

/* An unused number below `max`, or 0. Numbers are reused late, and in ascending runs. */
uint32_t index_pick_ino(struct index *index, uint32_t max);

bool index_get(const struct index *index, uint64_t ino, struct node *node);

/* Adds or updates a node. Its hash may change only while it is not linked. */
void index_put(struct index *index, const struct node *node);
void index_remove(struct index *index, uint32_t ino);

/* NULL if the number is not in use. Valid until the node is removed. */
const struct marks *index_marks(const struct index *index, uint64_t ino);

/* For these the number must be in use. */
void index_set_heat(struct index *index, uint32_t ino, unsigned heat);
void index_set_use(struct index *index, uint32_t ino, enum use use);
void index_set_unlinked(struct index *index, uint32_t ino, bool unlinked);
void index_set_relogged(struct index *index, uint32_t ino, bool relogged);

static inline bool index_is_unlinked(const struct index *index, uint32_t ino)
{
    return index_marks(index, ino)->unlinked;
}

/* Only linked nodes are found. index_link_all() links a newly loaded index at once. */
uint32_t index_find(const struct index *index, uint64_t hash);
void index_link(struct index *index, uint32_t ino);
void index_unlink(struct index *index, uint32_t ino);
void index_link_all(struct index *index);

/*
 * Should a walk down from the root follow a listed name to this node? Of two that claim one name,
 * only the one that a lookup finds; and a directory only from its own parent, so there is no loop.
 */
bool index_is_reachable(const struct index *index, uint32_t parent, uint32_t ino);

/* A directory's name is in RAM if it is short. Any other is set, and read back, as "". */
void index_set_short_name(struct index *index, uint32_t ino, const char *name, size_t length);
void index_get_short_name(const struct index *index, uint32_t ino, char name[SHORT_NAME_MAX + 1]);

uint64_t index_refs(const struct index *index, uint32_t ino);
void index_set_refs(struct index *index, uint32_t ino, uint64_t refs);

/* Piece 0 is node->head. Setting copies also stores the rest of `node`. */
void index_get_copies(const struct index *index, const struct node *node, uint32_t piece,
                      struct copies *copies);
void index_set_copies(struct index *index, struct node *node, uint32_t piece,
                      const struct copies *copies);

/* The first piece at or after `piece` that has a place, or NO_PIECE. */
uint32_t index_next_piece(const struct index *index, const struct node *node, uint32_t piece);

/* NOLINTBEGIN(bugprone-macro-parentheses): it declares a variable */
#define for_each_piece(piece, index, node)                                     \
    for (uint32_t piece = index_next_piece(index, node, 0); piece != NO_PIECE; \
         piece = index_next_piece(index, node, piece + 1))
/* NOLINTEND(bugprone-macro-parentheses) */

/* The last piece, other than the head, that has a place; or 0. */
uint32_t index_last_piece(const struct index *index, uint32_t ino);

/* How many pieces other than the head have a place. */
uint32_t index_piece_count(const struct index *index, uint32_t ino);

/* Is `place` one of this piece's? Fills in `node`, and the rest of `place`. */
bool index_has_place(const struct index *index, uint32_t ino, uint32_t piece, struct place *place,
                     struct node *node);

/* Nothing records reads, so atime goes along with mtime unless somebody has set them apart. */
static inline void node_modify(struct node *node, int64_t now)
{
    if (node->atime == node->mtime)
        node->atime = now;
    node->mtime = now;
    node->ctime = now;
}

/* Never evicted, and kept in two copies. */
static inline bool node_is_protected(const struct node *node)
{
    return S_ISDIR(node->mode) || node->flags & NODE_PINNED;
}

#endif
