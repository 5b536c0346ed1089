#ifndef UCFS_STORE_TREE_PRIVATE_H
#define UCFS_STORE_TREE_PRIVATE_H

#include "store/tree/tree.h"

/* index_put() and index_set_copies(), and their records in the shadow. */
void tree_put(struct tree *tree, const struct node *node);
void tree_put_copies(struct tree *tree, struct node *node, uint32_t piece,
                     const struct copies *copies);

/* That record alone, for a piece other than the head. */
void tree_shadow_piece(struct tree *tree, uint32_t ino, uint32_t piece,
                       const struct copies *copies);

/* The logging half of tree_place(). */
void tree_log_piece(struct tree *tree, const struct node *node, uint32_t piece,
                    const struct copies *copies);

/* Tells the layer above, and drops every piece. */
void tree_drop_content(struct tree *tree, struct node *node);

/*
 * Adds to the count, or takes away, whatever of one piece or of a whole node belongs in it.
 * Whatever makes a node evictable, or not, takes it out of the count meanwhile.
 */
void unevictable_count_piece(struct tree *tree, const struct node *node,
                             const struct copies *copies, bool add);
void unevictable_count_node(struct tree *tree, const struct node *node, bool add);

#endif
