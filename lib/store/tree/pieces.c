/* Where a node's pieces are, and what follows when a copy is lost. */
#include "store/tree/private.h"

static void account(struct tree *tree, struct node *node, uint32_t piece,
                    const struct copies *copies, bool add)
{
    for (unsigned i = 0; i < copies->count; i++) {
        const struct place *place = &copies->places[i];
        uint64_t digest = piece ? place_digest(piece, place) : 0;
        uint64_t extra = i ? place->length : 0;

        (add ? cluster_add_live : cluster_remove_live)(tree->clusters, place);
        node->digest += add ? digest : -digest;
        tree->env->counters.copy_bytes += add ? extra : -extra;
    }
    unevictable_count_piece(tree, node, copies, add);
}

void tree_shadow_piece(struct tree *tree, uint32_t ino, uint32_t piece, const struct copies *copies)
{
    shadow_log_entry(&tree->env->shadow,
                     &(struct entry){ENTRY_PIECE, .piece = {ino, piece, *copies}});
}

void tree_put_copies(struct tree *tree, struct node *node, uint32_t piece,
                     const struct copies *copies)
{
    index_set_copies(tree->index, node, piece, copies);
    if (piece)
        tree_shadow_piece(tree, node->ino, piece, copies);
    shadow_log_node(&tree->env->shadow, node);
}

static void set_copies(struct tree *tree, struct node *node, uint32_t piece,
                       const struct copies *copies)
{
    struct copies old;

    index_get_copies(tree->index, node, piece, &old);
    /* Adding comes first, or a cluster that keeps a copy could seem empty for a moment. */
    account(tree, node, piece, copies, true);
    account(tree, node, piece, &old, false);
    tree_put_copies(tree, node, piece, copies);
}

void tree_place(struct tree *tree, struct node *node, uint32_t piece, const struct copies *copies)
{
    set_copies(tree, node, piece, copies);
    tree_log_piece(tree, node, piece, copies);
}

void tree_log_piece(struct tree *tree, const struct node *node, uint32_t piece,
                    const struct copies *copies)
{
    if (!copies->count || index_is_unlinked(tree->index, node->ino))
        return;
    if (piece)
        journal_log_piece(tree->journal, node->ino, piece, copies);
    journal_log_node_later(tree->journal, node->ino);
}

static void drop_pieces(struct tree *tree, struct node *node, uint32_t from)
{
    static const struct copies none;

    for (uint32_t last; (last = index_last_piece(tree->index, node->ino)) >= MAX(from, 1);)
        set_copies(tree, node, last, &none);
    if (!from)
        set_copies(tree, node, 0, &none);
}

void tree_resize(struct tree *tree, struct node *node, uint64_t size)
{
    drop_pieces(tree, node, pieces_in(tree->env, size));
    node->size = size;
    tree_put(tree, node);
    /* At once: if the file grows again, only this entry says that the old pieces went. */
    if (!index_is_unlinked(tree->index, node->ino))
        journal_log_node(tree->journal, node);
}

void tree_drop_content(struct tree *tree, struct node *node)
{
    if (tree->content_gone)
        tree->content_gone(tree->content_context, node->ino);
    drop_pieces(tree, node, 0);
}

void tree_lose(struct tree *tree, struct node *node)
{
    tree_drop_content(tree, node);
    if (!S_ISDIR(node->mode)) /* a directory's head holds only its extended attributes */
        node->flags |= NODE_LOST;
    tree_resize(tree, node, 0);
    tree->env->counters.objects_lost++;
    if (tree->env->hooks.expire && index_refs(tree->index, node->ino))
        tree->env->hooks.expire(tree->env->hooks.context, node->ino);
}

void tree_queue_mirror(struct tree *tree, uint32_t ino, uint32_t piece)
{
    map_set_number(&tree->unmirrored, ino, piece + 1ULL);
}

uint32_t tree_next_to_mirror(struct tree *tree, uint32_t *piece)
{
    const struct map_slot *slot = map_next_from(&tree->unmirrored, &tree->unmirrored_cursor);

    *piece = slot->number - 1;
    return slot->key;
}

void tree_dequeue_mirror(struct tree *tree, uint32_t ino)
{
    map_remove(&tree->unmirrored, ino);
}

void tree_miss_copy(struct tree *tree, uint32_t ino)
{
    tree_queue_mirror(tree, ino, 0);
    tree->env->counters.copies_missed++;
    if (powerof2(tree->env->counters.copies_missed))
        report(&tree->env->hooks, LOG_NOTICE,
               "inode %u is without a second copy, until there is room for one", ino);
}

void tree_drop_copy(struct tree *tree, struct node *node, uint32_t piece, const struct place *place)
{
    struct copies old;
    struct copies rest = {0};

    index_get_copies(tree->index, node, piece, &old);
    for (unsigned i = 0; i < old.count; i++)
        if (!place_equal(&old.places[i], place))
            rest.places[rest.count++] = old.places[i];
    if (!rest.count) {
        tree_lose(tree, node);
        return;
    }
    tree_place(tree, node, piece, &rest);
    if (node_is_protected(node))
        tree_miss_copy(tree, node->ino);
}

static bool any_online(const struct tree *tree, const struct copies *copies)
{
    for (unsigned i = 0; i < copies->count; i++)
        if (cluster_is_online(tree->clusters, copies->places[i].cluster))
            return true;
    return false;
}

bool tree_is_lost(const struct tree *tree, const struct node *node)
{
    struct copies copies;

    if (!tree->members->failed || S_ISDIR(node->mode) || node->flags & NODE_LOST)
        return node->flags & NODE_LOST;
    for_each_piece (piece, tree->index, node) {
        index_get_copies(tree->index, node, piece, &copies);
        if (!any_online(tree, &copies))
            return true;
    }
    return false;
}
