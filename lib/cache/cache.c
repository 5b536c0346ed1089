#include "cache/cache.h"

static void forget_content(void *context, uint32_t ino)
{
    struct cache *cache = context;

    draft_drop_pieces(cache, ino, 0);
    ram_drop_file(cache, ino, 0);
    expected_remove(&cache->expected, ino);
    evict_pardon(cache, ino);
    pins_forget(&cache->pins, ino);
    apache_forget(&cache->apache, ino);
}

int cache_open(struct cache *cache, struct device **devices, size_t count, struct ucfs_error *error)
{
    ram_init(&cache->ram, cache->store.config.mem);
    drafts_init(&cache->drafts);
    loads_init(&cache->loads);
    expected_init(&cache->expected);
    eviction_init(&cache->eviction);
    shelves_init(&cache->shelves);
    upkeep_init(&cache->upkeep);
    cache->store.content_gone = forget_content;
    cache->store.content_context = cache;
    return store_open(&cache->store, devices, count, error);
}

void cache_destroy(struct cache *cache)
{
    drafts_destroy(cache);
    ram_destroy(cache);
    expected_destroy(&cache->expected);
    eviction_destroy(cache);
    pins_destroy(&cache->pins);
    apache_destroy(&cache->apache);
    shelves_destroy(&cache->shelves);
    upkeep_destroy(&cache->upkeep);
    store_destroy(&cache->store);
}

void cache_release(struct cache *cache, uint32_t ino, uint64_t references)
{
    if (tree_release(&cache->store, ino, references))
        return;
    expected_remove(&cache->expected, ino);
    evict_note_forgotten(cache, ino);
}
