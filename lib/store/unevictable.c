#include "store/tree.h"

void unevictable_destroy(struct unevictable *unevictable)
{
    map_clear(&unevictable->by_cluster);
    map_clear(&unevictable->busy);
}

static bool is_unevictable(const struct store *store, const struct node *node)
{
    return !S_ISREG(node->mode) || node->flags & NODE_PINNED ||
           index_marks(&store->index, node->ino)->unlinked ||
           map_get_number(&store->unevictable.busy, node->ino);
}

static bool is_kept_by_references(const struct store *store, const struct node *node)
{
    return index_marks(&store->index, node->ino)->unlinked ||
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

void unevictable_count_piece(struct store *store, const struct node *node,
                             const struct copies *copies, bool add)
{
    struct unevictable *counts = &store->unevictable;

    if (!copies->count || !is_unevictable(store, node))
        return;
    for (unsigned i = 0; i < copies->count; i++) {
        uint64_t *pinned = i ? &counts->pinned_copy_bytes : &counts->pinned_bytes;
        uint32_t length = copies->places[i].length;
        uint32_t id = copies->places[i].cluster;
        struct member *member = member_of(store, id);

        set_or_remove(&counts->by_cluster, id,
                      adjusted(map_get_number(&counts->by_cluster, id), length, add));
        member->unevictable_bytes = adjusted(member->unevictable_bytes, length, add);
        if (node->flags & NODE_PINNED)
            *pinned = adjusted(*pinned, length, add);
        if (is_kept_by_references(store, node))
            counts->referenced_bytes = adjusted(counts->referenced_bytes, length, add);
    }
}

void unevictable_count_node(struct store *store, const struct node *node, bool add)
{
    struct copies copies;

    if (!is_unevictable(store, node))
        return;
    for_each_piece (piece, store, node) {
        index_get_copies(&store->index, node, piece, &copies);
        unevictable_count_piece(store, node, &copies, add);
    }
}

void unevictable_set_busy(struct store *store, uint32_t ino, unsigned reasons, bool busy)
{
    unsigned old = map_get_number(&store->unevictable.busy, ino);
    unsigned next = busy ? old | reasons : old & ~reasons;
    struct node node;

    if (next == old)
        return;

    bool found = index_get(&store->index, ino, &node);
    ASSERT(found);
    unevictable_count_node(store, &node, false);
    set_or_remove(&store->unevictable.busy, ino, next);
    unevictable_count_node(store, &node, true);
}

uint32_t evictable_in(struct store *store, uint32_t id)
{
    return cluster_at(store, id)->live - map_get_number(&store->unevictable.by_cluster, id);
}

uint64_t evictable_bytes(const struct store *store)
{
    uint64_t bytes = 0;

    for_each_online (member, store)
        bytes += member->live_bytes - member->unevictable_bytes;
    return bytes;
}
