/* Which files are in demand, whoever serves them. */
#include "cache/cache.h"

#define LAPS_PER_TURNOVER 16
#define LAPS_PER_LIFETIME 8

void evict_note_read(struct cache *cache, const struct node *node, uint32_t piece)
{
    struct copies copies;

    index_marks(&cache->store.index, node->ino)->use = USE_SEEN;
    index_get_copies(&cache->store.index, node, piece, &copies);
    if (copies.count)
        cluster_note_read(&cache->store, &copies.places[0]);
}

void evict_note_stat(struct cache *cache, const struct node *node)
{
    if (index_marks(&cache->store.index, node->ino)->use != USE_PROBED)
        return;
    evict_note_read(cache, node, 0);
    evict_pardon(cache, node->ino);
}

void evict_note_kept(struct cache *cache, uint32_t ino)
{
    struct marks *marks = index_marks(&cache->store.index, ino);

    if (marks && marks->use != USE_SEEN)
        marks->use = USE_HIDDEN;
}

void heat_tally(struct store *store, uint32_t ino)
{
    struct marks *marks = index_marks(&store->index, ino);

    if (!marks || (marks->use != USE_SEEN && marks->use != USE_HIDDEN))
        return;
    marks->heat += marks->use == USE_SEEN && marks->heat < HEAT_MAX;
    marks->use = store->hooks.expire && index_refs(&store->index, ino) ? USE_PROBED : USE_NONE;
    if (marks->use == USE_PROBED)
        store->hooks.expire(store->hooks.context, ino);
}

static void sweep(struct cache *cache, double laps)
{
    struct eviction *eviction = &cache->eviction;
    struct store *store = &cache->store;

    for (uint64_t left = (uint64_t)(MIN(laps, 1) * store->index.limit) + 1; left; left--) {
        heat_tally(store, eviction->hand);
        store_pace_sweep(store, ++eviction->hand);
        if (eviction->hand < store->index.limit)
            continue;
        eviction->hand = UCFS_ROOT;
        shelves_expire(&cache->shelves);
        if (++eviction->laps % (LAPS_PER_TURNOVER / 2) == 0)
            hot_fade(store);
    }
}

int evict_sweep(struct cache *cache)
{
    uint64_t lap_bytes = cache->upkeep.capacity / LAPS_PER_TURNOVER;
    uint64_t behind = cache->drafts.packed_bytes - cache->eviction.swept_bytes;

    if (behind < MIN(lap_bytes, pack_run_bytes(cache)))
        return 0;
    cache->eviction.swept_bytes = cache->drafts.packed_bytes;
    sweep(cache, (double)behind / (double)lap_bytes);
    return 1;
}

static double lifetimes_in(double seconds, uint64_t ttl)
{
    return ttl ? seconds / (double)ttl : 0;
}

void evict_sweep_for_lifetimes(struct cache *cache)
{
    const struct config *config = &cache->store.config;
    int64_t now = store_steady_time(&cache->store);
    double seconds = (double)(now - cache->eviction.swept_at) / SECOND;
    double laps = LAPS_PER_LIFETIME * MAX(lifetimes_in(seconds, config->once_ttl),
                                          lifetimes_in(seconds, config->cluster_ttl));

    if (laps * cache->store.index.limit < 1)
        return;
    cache->eviction.swept_at = now;
    sweep(cache, laps);
}
