/* The count of the live bytes that eviction cannot take. */
#include "store/tree/private.h"

unsigned tree_busy_reasons(const struct tree *tree, uint32_t ino)
{
    return map_get_number(&tree->unevictable.busy, ino);
}

static bool is_unevictable(const struct tree *tree, const struct node *node)
{
    return !S_ISREG(node->mode) || node->flags & NODE_PINNED ||
           index_is_unlinked(tree->index, node->ino) || tree_busy_reasons(tree, node->ino);
}

static bool is_kept_by_references(const struct tree *tree, const struct node *node)
{
    return index_is_unlinked(tree->index, node->ino) ||
           (S_ISREG(node->mode) && !(node->flags & NODE_PINNED));
}

static void set_or_remove(struct map *map, uint64_t key, uintptr_t number)
{
    if (number)
        map_set_number(map, key, number);
    else
        map_remove(map, key);
}

static uint64_t adjusted(uint64_t total, uint32_t bytes, bool add)
{
    ASSERT(add || total >= bytes);
    return add ? total + bytes : total - bytes;
}

void unevictable_count_piece(struct tree *tree, const struct node *node,
                             const struct copies *copies, bool add)
{
    struct unevictable *counts = &tree->unevictable;

    if (!copies->count || !is_unevictable(tree, node))
        return;
    for (unsigned i = 0; i < copies->count; i++) {
        uint64_t *pinned = i ? &counts->pinned_copy_bytes : &counts->pinned_bytes;
        uint32_t length = copies->places[i].length;
        uint32_t id = copies->places[i].cluster;
        uint64_t *on_device = &counts->by_device[cluster_device(id)];

        set_or_remove(&counts->by_cluster, id,
                      adjusted(map_get_number(&counts->by_cluster, id), length, add));
        *on_device = adjusted(*on_device, length, add);
        if (node->flags & NODE_PINNED)
            *pinned = adjusted(*pinned, length, add);
        if (is_kept_by_references(tree, node))
            counts->referenced_bytes = adjusted(counts->referenced_bytes, length, add);
    }
}

void unevictable_count_node(struct tree *tree, const struct node *node, bool add)
{
    struct copies copies;

    if (!is_unevictable(tree, node))
        return;
    for_each_piece (piece, tree->index, node) {
        index_get_copies(tree->index, node, piece, &copies);
        unevictable_count_piece(tree, node, &copies, add);
    }
}

void tree_set_busy(struct tree *tree, uint32_t ino, unsigned reasons, bool busy)
{
    unsigned old = tree_busy_reasons(tree, ino);
    unsigned next = busy ? old | reasons : old & ~reasons;
    struct node node;

    if (next == old)
        return;

    bool found = index_get(tree->index, ino, &node);
    ASSERT(found);
    unevictable_count_node(tree, &node, false);
    set_or_remove(&tree->unevictable.busy, ino, next);
    unevictable_count_node(tree, &node, true);
}

uint32_t evictable_in(const struct tree *tree, uint32_t id)
{
    return cluster_at(tree->clusters, id)->live - map_get_number(&tree->unevictable.by_cluster, id);
}

uint64_t evictable_on(const struct tree *tree, unsigned device)
{
    return tree->clusters->tables[device].live_bytes - tree->unevictable.by_device[device];
}

uint64_t evictable_bytes(const struct tree *tree)
{
    uint64_t bytes = 0;

    for_each_online (member, tree->members)
        bytes += evictable_on(tree, member->index);
    return bytes;
}
