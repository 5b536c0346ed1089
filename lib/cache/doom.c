/* Evicting one file, which may mean waiting for the kernel to let go of it. */
#include "cache/cache.h"

struct doom {
    struct list link;
    uint32_t ino, parent;
    uint64_t bytes;
    int64_t deadline;
};

void evict_pardon(struct cache *cache, uint32_t ino)
{
    struct doom *doom = map_get(&cache->eviction.doomed_by_ino, ino);

    if (!doom)
        return;
    cache->eviction.doomed_bytes -= doom->bytes;
    map_remove(&cache->eviction.doomed_by_ino, ino);
    list_remove(&doom->link);
    free(doom);
}

void eviction_destroy(struct cache *cache)
{
    list_for_each (struct doom, doom, &cache->eviction.doomed, link)
        evict_pardon(cache, doom->ino);
    map_clear(&cache->eviction.doomed_by_ino);
    map_clear(&cache->eviction.in_use);
}

uint64_t evict_doomed_bytes(struct cache *cache)
{
    list_for_each (struct doom, doom, &cache->eviction.doomed, link) {
        if (doom->deadline > store_steady_time(&cache->store))
            break;
        map_set_number(&cache->eviction.in_use, doom->ino, true);
        evict_pardon(cache, doom->ino);
    }
    return cache->eviction.doomed_bytes;
}

bool evict_is_allowed(const struct cache *cache, const struct node *node)
{
    const struct store *store = &cache->store;

    return S_ISREG(node->mode) && !node_is_protected(node) && !draft_find(cache, node->ino) &&
           !index_marks(&store->index, node->ino)->unlinked &&
           !map_get_number(&cache->eviction.in_use, node->ino) &&
           (store->hooks.reclaim || !index_refs(&store->index, node->ino));
}

static void evict(struct cache *cache, struct node *node, uint32_t parent)
{
    /* Urgent: whoever purges the file now finds nothing to delete, and it must not come back. */
    tree_unlink(&cache->store, node, parent, true);
    cache->store.counters.evictions++;
    cache->eviction.fruitless = 0;
    cache->eviction.rest = 0;
}

void evict_note_forgotten(struct cache *cache, uint32_t ino)
{
    const struct doom *doom = map_get(&cache->eviction.doomed_by_ino, ino);
    struct node node;

    map_remove(&cache->eviction.in_use, ino);
    if (doom && index_get(&cache->store.index, ino, &node) && evict_is_allowed(cache, &node))
        evict(cache, &node, doom->parent);
    evict_pardon(cache, ino);
}

void evict_note_lookup(struct cache *cache, uint32_t ino)
{
    map_remove(&cache->eviction.in_use, ino);
    evict_pardon(cache, ino);
}

void evict_or_doom(struct cache *cache, struct node *node, const struct record *head)
{
    struct store *store = &cache->store;

    if (!index_refs(&store->index, node->ino)) {
        evict(cache, node, head->parent);
        return;
    }

    struct doom *doom = must_alloc(sizeof(*doom));
    *doom = (struct doom){
        .ino = node->ino,
        .parent = head->parent,
        .bytes = record_size(head) +
                 (uint64_t)index_piece_count(&store->index, node->ino) * store->piece_bytes,
        .deadline = store_steady_time(store) + DOOM_TIME,
    };
    list_init(&doom->link);
    list_append(&cache->eviction.doomed, &doom->link);
    map_set(&cache->eviction.doomed_by_ino, node->ino, doom);
    cache->eviction.doomed_bytes += doom->bytes;
    evict_ask_for(cache, head->parent, head->key, head->key_length);
}

void evict_ask_for(struct cache *cache, uint32_t parent, const char *name, size_t length)
{
    char *text = must_copy_text(name, length);

    cache->store.hooks.reclaim(cache->store.hooks.context, parent, text);
    free(text);
}
