/* Which module uses which. */
#include "cache/cache.h"

static void forget_content(void *context, uint32_t ino)
{
    struct cache *cache = context;

    dirty_drop(&cache->dirty, ino, 0);
    ram_drop_file(&cache->ram, ino, 0);
    expected_remove(&cache->loader, ino);
    evict_cancel(&cache->eviction, ino);
    pins_forget(&cache->pins, ino);
    apache_forget(&cache->eviction, ino);
}

static void connect_read_path(struct cache *cache, struct store *store)
{
    cache->ram = (struct ram){.env = &store->env, .index = &store->index};
    cache->loader = (struct loader){
        .env = &store->env,
        .index = &store->index,
        .clusters = &store->clusters,
        .catalog = &store->catalog,
        .tree = &store->tree,
        .records = &store->records,
        .ram = &cache->ram,
        .urls = &cache->urls,
    };
    cache->readahead = (struct readahead){
        .env = &store->env,
        .members = &store->members,
        .index = &store->index,
        .clusters = &store->clusters,
        .ram = &cache->ram,
        .urls = &cache->urls,
    };
}

static void connect_write_path(struct cache *cache, struct store *store)
{
    cache->dirty = (struct dirty){
        .env = &store->env,
        .index = &store->index,
        .tree = &store->tree,
        .accounting = &store->accounting,
        .ram = &cache->ram,
        .urls = &cache->urls,
    };
    cache->placement = (struct placement){
        .env = &store->env,
        .members = &store->members,
        .index = &store->index,
        .clusters = &store->clusters,
        .tree = &store->tree,
        .accounting = &store->accounting,
        .records = &store->records,
        .ram = &cache->ram,
        .loader = &cache->loader,
        .dirty = &cache->dirty,
    };
}

static void connect_space_management(struct cache *cache, struct store *store)
{
    cache->pins = (struct pins){
        .env = &store->env,
        .index = &store->index,
        .clusters = &store->clusters,
        .tree = &store->tree,
        .accounting = &store->accounting,
        .dirty = &cache->dirty,
        .placement = &cache->placement,
    };
    cache->eviction = (struct eviction){
        .env = &store->env,
        .index = &store->index,
        .clusters = &store->clusters,
        .journal = &store->journal,
        .catalog = &store->catalog,
        .tree = &store->tree,
        .accounting = &store->accounting,
        .records = &store->records,
        .ram = &cache->ram,
        .urls = &cache->urls,
        .loader = &cache->loader,
        .dirty = &cache->dirty,
        .placement = &cache->placement,
    };
    cache->background = (struct background){
        .store = store,
        .ram = &cache->ram,
        .loader = &cache->loader,
        .readahead = &cache->readahead,
        .dirty = &cache->dirty,
        .placement = &cache->placement,
        .eviction = &cache->eviction,
    };
    cache->admission = (struct admission){
        .env = &store->env,
        .tree = &store->tree,
        .accounting = &store->accounting,
        .dirty = &cache->dirty,
        .eviction = &cache->eviction,
        .background = &cache->background,
    };
}

void cache_init(struct cache *cache, struct store *store)
{
    cache->store = store;
    cache->env = &store->env;
    cache->index = &store->index;
    cache->catalog = &store->catalog;
    cache->tree = &store->tree;
    connect_read_path(cache, store);
    connect_write_path(cache, store);
    connect_space_management(cache, store);

    ram_init(&cache->ram);
    urls_init(&cache->urls, cache->env, cache->index);
    loader_init(&cache->loader);
    readahead_init(&cache->readahead);
    dirty_init(&cache->dirty);
    eviction_init(&cache->eviction);
    background_init(&cache->background);
    tree_watch_content(cache->tree, forget_content, cache);
}

void cache_load(struct cache *cache)
{
    env_lock(cache->env);
    expected_start(&cache->loader);
    readahead_start(&cache->readahead);
    if (cache->env->shadow.inherited_end) {
        space_refresh(cache->admission.accounting);
        cache_inherit(cache);
        env_mark_overdue(cache->env);
    }
    admission_start(&cache->admission);
    env_unlock(cache->env);
}

int cache_start(struct cache *cache)
{
    return background_start(&cache->background);
}

void cache_destroy(struct cache *cache)
{
    background_destroy(&cache->background);
    eviction_destroy(&cache->eviction);
    pins_destroy(&cache->pins);
    placement_destroy(&cache->placement);
    dirty_destroy(&cache->dirty);
    readahead_destroy(&cache->readahead);
    loader_destroy(&cache->loader);
    feed_destroy(&cache->urls);
    ram_destroy(&cache->ram);
}

void cache_release(struct cache *cache, uint32_t ino, uint64_t references)
{
    if (tree_release(cache->tree, ino, references))
        return;
    expected_remove(&cache->loader, ino);
    evict_note_forgotten(&cache->eviction, ino);
}
