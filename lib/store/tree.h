/*
 * Changes to files and directories. Each keeps the index, the clusters' live bytes, the catalog
 * and the journal in step. None waits, so each is atomic. A `node` argument is the node as the
 * index now has it, with any change of the caller's; it is updated and stored.
 */
#ifndef UCFS_STORE_TREE_H
#define UCFS_STORE_TREE_H

#include <sys/stat.h>

#include "store/store.h"

/* NOLINTBEGIN(bugprone-macro-parentheses): it declares a variable */
#define for_each_piece(piece, store, node)                                               \
    for (uint32_t piece = index_next_piece(&(store)->index, node, 0); piece != NO_PIECE; \
         piece = index_next_piece(&(store)->index, node, piece + 1))
/* NOLINTEND(bugprone-macro-parentheses) */

/* Gives `node` a number, and adds it without a name. -ENOSPC if there is no number. */
int tree_add(struct store *store, struct node *node);

/* Stores and logs changed attributes. */
void tree_update(struct store *store, const struct node *node);

/* The only way to pin or unpin a node that has been added. */
void tree_set_flags(struct store *store, struct node *node, unsigned flags);

/* Names a node, which has no name yet (`old_parent` 0) or loses the one it has. */
void tree_link(struct store *store, struct node *node, uint32_t old_parent, uint32_t parent,
               const char *name);

/* Removes a node's name, and the node too unless it is referenced. An `urgent` delete is made
 * durable ahead of the next commit. */
void tree_unlink(struct store *store, struct node *node, uint32_t parent, bool urgent);

void tree_hold(struct store *store, uint32_t ino);

/* Returns how many references remain. The last one takes an unlinked node with it. */
uint64_t tree_release(struct store *store, uint32_t ino, uint64_t refs);

/* Records where a piece now is. With no copies, the caller must place it before the next commit. */
void tree_place(struct store *store, struct node *node, uint32_t piece,
                const struct copies *copies);

/* The logging half of that. */
void tree_log_piece(struct store *store, const struct node *node, uint32_t piece,
                    const struct copies *copies);

/* Sets the size, and drops the pieces beyond it. */
void tree_resize(struct store *store, struct node *node, uint64_t size);

/* Gives up a damaged copy. If it was a file's last, the file is lost. */
void tree_drop_copy(struct store *store, struct node *node, uint32_t piece,
                    const struct place *place);

/* Logs and counts that a protected file is short of a copy, and queues it for another. */
void tree_miss_copy(struct store *store, uint32_t ino);

/* Drops a file's content. Its name goes when it is next seen, since the index has no parents. */
void tree_lose(struct store *store, struct node *node);

/* Lost, or with a piece that only an offline device has. */
bool tree_is_lost(const struct store *store, const struct node *node);

/* Removes such a file, now that its parent is known. */
void tree_reap(struct store *store, struct node *node, uint32_t parent);

/* Is this the name that the node has now? If so, fills in `node`. */
bool tree_name_is_current(const struct store *store, const struct name_entry *name,
                          struct node *node);

/* Logs all that there is to know of a node. */
void tree_restate(struct store *store, const struct node *node, const struct name_entry *name);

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

/* Are two of these copies on different devices in service; or with one device, in two clusters? */
bool copies_are_mirrored(const struct store *store, const struct copies *copies);

static inline uint32_t pieces_in(const struct store *store, uint64_t size)
{
    return MAX(divide_up(size, store->piece_bytes), 1);
}

#endif
