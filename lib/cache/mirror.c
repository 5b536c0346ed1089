/* Restores the second copies of protected files, without ever letting go of the first. */
#include "cache/cache.h"
#include "store/cleaner.h"

#define STEP_PIECES 16

static bool lacks_a_mirror(const struct store *store, const struct node *node, uint32_t index)
{
    struct copies copies;

    index_get_copies(&store->index, node, index, &copies);
    return copies.count && !copies_are_mirrored(store, &copies);
}

/* The next such piece from `index` on, or NO_PIECE. */
static uint32_t next_unmirrored(struct cache *cache, uint32_t ino, uint32_t index)
{
    struct store *store = &cache->store;
    struct node node;

    if (!index_get(&store->index, ino, &node) || !node_is_protected(&node))
        return NO_PIECE;
    while ((index = index_next_piece(&store->index, &node, index)) != NO_PIECE &&
           !lacks_a_mirror(store, &node, index))
        index++;
    return index;
}

static bool has_room(struct cache *cache)
{
    struct space space = space_measure(&cache->store);

    return space.roomy_members >= MIN(members_online(&cache->store), 2) &&
           !space_is_short(&space) && space.used < space.usable;
}

/* The map's number is one more than the piece to go on from. */
int mirror_step(struct cache *cache)
{
    struct store *store = &cache->store;
    unsigned steps = 0;

    for (; steps < STEP_PIECES && store->unmirrored.count && has_room(cache); steps++) {
        const struct map_slot *slot =
            map_next_from(&store->unmirrored, &cache->upkeep.mirror_cursor);
        uint32_t ino = slot->key;
        uint32_t index = next_unmirrored(cache, ino, slot->number - 1);
        struct piece *piece;
        struct node node;

        bool over_budget = index != NO_PIECE && !layout_may_mirror(cache, store->piece_bytes);
        if (over_budget)
            tree_miss_copy(store, ino);
        if (index == NO_PIECE || over_budget) {
            map_remove(&store->unmirrored, ino);
            continue;
        }
        map_set_number(&store->unmirrored, ino, index + 2ULL);
        if (load_piece(cache, ino, index, LOAD_GROUP, &node, &piece) >= 0 && piece &&
            lacks_a_mirror(store, &node, index))
            layout_mirror(cache, &node, piece);
    }

    int moved = steps ? store_write_staged(store, false) : 0;
    return moved < 0 ? moved : steps > 0;
}

void mirror_survey(struct cache *cache)
{
    struct store *store = &cache->store;
    struct node node;

    store->member_lost = false;
    shelves_expire(&cache->shelves);
    for (uint32_t ino = UCFS_ROOT; ino < store->index.limit; ino++) {
        store_pace_sweep(store, ino);
        if (!index_get(&store->index, ino, &node))
            continue;
        if (node_is_protected(&node) && index_next_piece(&store->index, &node, 0) != NO_PIECE)
            map_set_number(&store->unmirrored, ino, 1);
        if (store->hooks.expire && index_refs(&store->index, ino) && tree_is_lost(store, &node))
            store->hooks.expire(store->hooks.context, ino);
    }
}
