/* Unlinked nodes, which only references keep, on their way from one process to the next. */
#include "store/tree/private.h"

static void shadow_node(struct tree *tree, const struct node *node)
{
    struct copies copies;

    shadow_log_node(&tree->env->shadow, node);
    for_each_piece (piece, tree->index, node) {
        index_get_copies(tree->index, node, piece, &copies);
        if (piece)
            tree_shadow_piece(tree, node->ino, piece, &copies);
    }
}

void tree_shadow_unlinked(struct tree *tree)
{
    struct node node;

    if (!tree->env->shadow.logging)
        return;
    map_for_each (slot, &tree->unlinked) {
        index_get(tree->index, slot->key, &node);
        shadow_node(tree, &node);
    }
    shadow_note_repeated(&tree->env->shadow);
}

void tree_inherit_references(struct tree *tree, uint32_t ino, uint64_t refs)
{
    if (!index_marks(tree->index, ino))
        tree_add(tree, &(struct node){.ino = ino, .mode = S_IFREG, .flags = NODE_LOST});
    index_set_refs(tree->index, ino, index_refs(tree->index, ino) + refs);
}

void tree_drop_unheld(struct tree *tree)
{
    VECTOR(uint32_t) unheld = {0};

    map_for_each (slot, &tree->unlinked)
        if (!index_refs(tree->index, slot->key))
            *vector_push(&unheld) = slot->key;
    for (size_t i = 0; i < unheld.count; i++)
        tree_release(tree, unheld.items[i], 0);
    vector_free(&unheld);
}
