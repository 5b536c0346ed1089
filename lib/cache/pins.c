#include <inttypes.h>

#include "cache/cache.h"

void pins_destroy(struct pins *pins)
{
    map_clear(&pins->exempt);
}

bool name_is_precious(const char *name)
{
    return strncmp(name, "swap.state", strlen("swap.state")) == 0;
}

void pins_note_name(struct pins *pins, uint32_t ino, const char *name)
{
    if (name_is_precious(name))
        map_set_number(&pins->exempt, ino, true);
    else
        pins_forget(pins, ino);
}

void pins_forget(struct pins *pins, uint32_t ino)
{
    map_remove(&pins->exempt, ino);
}

uint64_t pins_bytes(const struct cache *cache)
{
    const struct unevictable *stored = &cache->store.unevictable;

    return stored->pinned_bytes + stored->pinned_copy_bytes + cache->pins.promised_bytes;
}

/* Second copies are made later, so they are charged for now, as far as they ever could be made. */
int pins_admit(struct cache *cache, uint32_t ino, uint64_t growth)
{
    struct store *store = &cache->store;

    if (store->config.pin_max == 100 || map_get_number(&cache->pins.exempt, ino))
        return 0;

    uint64_t bytes = store->unevictable.pinned_bytes + cache->pins.promised_bytes / 2 + growth;
    if (bytes + MIN(bytes, layout_mirror_budget(cache)) <=
        cache->upkeep.capacity / 100 * store->config.pin_max)
        return 0;
    store->counters.pins_refused++;
    if (powerof2(store->counters.pins_refused))
        report(&store->hooks, LOG_WARNING,
               "pinned files may take no more than pin_max=%" PRIu64 "; see ucfs ls --pinned",
               store->config.pin_max);
    return -EDQUOT;
}

static void drop_mirrors(struct store *store, struct node *node)
{
    struct copies copies;

    for_each_piece (piece, store, node) {
        index_get_copies(&store->index, node, piece, &copies);
        if (copies.count > 1 && cluster_is_online(store, copies.places[0].cluster)) {
            copies.count = 1;
            tree_place(store, node, piece, &copies);
        }
    }
}

void pins_set(struct cache *cache, struct node *node, bool pinned)
{
    const struct draft *draft = draft_find(cache, node->ino);
    bool was_pinned = node->flags & NODE_PINNED;

    tree_set_flags(&cache->store, node,
                   pinned ? node->flags | NODE_PINNED : node->flags & ~NODE_PINNED);
    if (draft) { /* a pinned piece is owed twice the space */
        list_for_each (struct piece, piece, &draft->pieces, link)
            draft_note_change(cache, piece);
    }
    if (node_is_protected(node))
        map_set_number(&cache->store.unmirrored, node->ino, 1);
    else if (was_pinned)
        drop_mirrors(&cache->store, node);
}
