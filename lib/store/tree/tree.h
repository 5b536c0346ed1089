/*
 * Changes to files and directories.
 *
 * Owns: the count of what eviction cannot take, the set of unlinked nodes, and the queue of files
 * that lack a second copy.
 * Promises: each change keeps the index, the clusters' live bytes, the catalog, the journal and the
 * shadow in step. None waits, so each is atomic.
 * Guarded by: the lock.
 *
 * A `node` argument is the node as the index now has it, with any change of the caller's; it is
 * updated and stored.
 */
#ifndef UCFS_STORE_TREE_H
#define UCFS_STORE_TREE_H

#include "store/catalog/catalog.h"

enum busy_reason {
    BUSY_REFERENCED = 1 << 0, /* eviction wanted it, and its references have not come back */
    BUSY_DIRTY = 1 << 1,      /* eviction wanted it, and its changes are not written yet */
};

/*
 * The live records of pinned, unlinked and busy files, and of all that is not a regular file. They
 * are counted so that eviction need not read a cluster to find that it can take nothing.
 */
struct unevictable {
    struct map by_cluster;                /* bytes */
    uint64_t by_device[UCFS_DEVICES_MAX]; /* the sums of those */
    struct map busy;                      /* by inode: a set of reasons */
    uint64_t pinned_bytes;                /* first copies of pinned records */
    uint64_t pinned_copy_bytes;           /* their other copies */
    uint64_t referenced_bytes; /* those that only references keep: freed, or evictable, without */
};

struct tree {
    struct env *env;
    const struct members *members;
    struct index *index;
    struct clusters *clusters;
    struct journal *journal;
    struct catalog *catalog;

    /* The layer above must forget what it holds of a file whose content is about to go. */
    void (*content_gone)(void *context, uint32_t ino);
    void *content_context;

    struct unevictable unevictable;
    struct map unlinked;          /* a set of inodes */
    struct map unmirrored;        /* by inode: one more than the piece to go on from */
    size_t unmirrored_cursor;     /* in that */
    uint64_t directories_emptied; /* ever; making one counts */
};

void tree_watch_content(struct tree *tree, void (*gone)(void *context, uint32_t ino),
                        void *context);
void tree_destroy(struct tree *tree);

/* For recovery: counts what replay has put in the index, and drops what is incomplete (load.c). */
void tree_load(struct tree *tree);

/* Makes the root if there is none, and says whether it did. */
bool tree_make_root(struct tree *tree);

/* ---- Nodes and names (nodes.c) ---- */

/*
 * Gives `node` a number, and adds it without a name. -ENOSPC if there is no number. If it has one,
 * it takes the place of that node, which must have neither a name nor content.
 */
int tree_add(struct tree *tree, struct node *node);

/* Stores and logs changed attributes. */
void tree_update(struct tree *tree, const struct node *node);

/* Only stores them: for a node that has a dirty piece, whose place will be logged, or is going. */
void tree_update_unlogged(struct tree *tree, const struct node *node);

/* The only way to pin or unpin a node that has been added. */
void tree_set_flags(struct tree *tree, struct node *node, unsigned flags);

/* Names a node, which has no name yet (`old_parent` 0) or loses the one it has. */
void tree_link(struct tree *tree, struct node *node, uint32_t old_parent, uint32_t parent,
               const char *name);

/* Removes a node's name, and the node too unless it is referenced. An `urgent` delete is made
 * durable ahead of the next commit. */
void tree_unlink(struct tree *tree, struct node *node, uint32_t parent, bool urgent);

/* The same for a lost file, now that its parent is known. */
void tree_reap(struct tree *tree, struct node *node, uint32_t parent);

void tree_hold(struct tree *tree, uint32_t ino);

/* Returns how many references remain. The last one takes an unlinked node with it. */
uint64_t tree_release(struct tree *tree, uint32_t ino, uint64_t refs);

/* Logs all that there is to know of a node. */
void tree_relog(struct tree *tree, const struct node *node, const struct name_entry *name);

/* ---- For a successor (inherit.c) ---- */

/* After a commit's cut. The journal has no unlinked nodes, so the shadow must have them afresh. */
void tree_shadow_unlinked(struct tree *tree);

/* Gives a node the references that it had. If damage has taken it, a lost file stands in. */
void tree_inherit_references(struct tree *tree, uint32_t ino, uint64_t refs);

/* After all those: removes the unlinked nodes that have none. */
void tree_drop_unheld(struct tree *tree);

/* ---- Pieces (pieces.c) ---- */

/* Records where a piece now is. With no copies, the caller must place it before the next commit. */
void tree_place(struct tree *tree, struct node *node, uint32_t piece, const struct copies *copies);

/* Sets the size, and drops the pieces beyond it. */
void tree_resize(struct tree *tree, struct node *node, uint64_t size);

/* Gives up a damaged copy. If it was a file's last, the file is lost. */
void tree_drop_copy(struct tree *tree, struct node *node, uint32_t piece,
                    const struct place *place);

/* Drops a file's content. Its name goes when it is next seen, since the index has no parents. */
void tree_lose(struct tree *tree, struct node *node);

/* Lost, or with a piece that only an offline device has. */
bool tree_is_lost(const struct tree *tree, const struct node *node);

/* Queues a protected file for second copies, from this piece on. */
void tree_queue_mirror(struct tree *tree, uint32_t ino, uint32_t piece);

/* The same from its start, and logs and counts that it is short of a copy. */
void tree_miss_copy(struct tree *tree, uint32_t ino);

/* One of those files, of which there must be one, and its piece. It stays queued. */
uint32_t tree_next_to_mirror(struct tree *tree, uint32_t *piece);
void tree_dequeue_mirror(struct tree *tree, uint32_t ino);

/* ---- What eviction can take (unevictable.c) ---- */

/* Sets or clears reasons. `ino` must be in use, unless they are being cleared. */
void tree_set_busy(struct tree *tree, uint32_t ino, unsigned reasons, bool busy);
unsigned tree_busy_reasons(const struct tree *tree, uint32_t ino);

/* The other live bytes: of one cluster, of one device, and of all devices in service. */
uint32_t evictable_in(const struct tree *tree, uint32_t id);
uint64_t evictable_on(const struct tree *tree, unsigned device);
uint64_t evictable_bytes(const struct tree *tree);

#endif
