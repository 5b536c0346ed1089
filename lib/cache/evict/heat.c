/* Which files are in demand, whoever serves them. */
#include "cache/evict/private.h"

#define LAPS_PER_TURNOVER 16
#define LAPS_PER_LIFETIME 8

void evict_note_read(struct eviction *eviction, const struct node *node, uint32_t piece)
{
    struct copies copies;

    index_set_use(eviction->index, node->ino, USE_SEEN);
    index_get_copies(eviction->index, node, piece, &copies);
    if (copies.count)
        cluster_note_read(eviction->clusters, &copies.places[0]);
}

void evict_note_stat(struct eviction *eviction, const struct node *node)
{
    if (index_marks(eviction->index, node->ino)->use != USE_PROBED)
        return;
    evict_note_read(eviction, node, 0);
    evict_cancel(eviction, node->ino);
}

void evict_note_kept(struct eviction *eviction, uint32_t ino)
{
    const struct marks *marks = index_marks(eviction->index, ino);

    if (marks && marks->use != USE_SEEN)
        index_set_use(eviction->index, ino, USE_HIDDEN);
}

void heat_end_period(struct eviction *eviction, uint32_t ino)
{
    const struct marks *marks = index_marks(eviction->index, ino);

    if (!marks || (marks->use != USE_SEEN && marks->use != USE_HIDDEN))
        return;
    if (marks->use == USE_SEEN && marks->heat < HEAT_MAX)
        index_set_heat(eviction->index, ino, marks->heat + 1);

    bool probe = eviction->env->hooks.expire && index_refs(eviction->index, ino);
    index_set_use(eviction->index, ino, probe ? USE_PROBED : USE_NONE);
    if (probe)
        eviction->env->hooks.expire(eviction->env->hooks.context, ino);
}

static void sweep(struct eviction *eviction, double laps)
{
    for (uint64_t left = (uint64_t)(MIN(laps, 1) * eviction->index->limit) + 1; left; left--) {
        heat_end_period(eviction, eviction->hand);
        env_yield_sometimes(eviction->env, ++eviction->hand);
        if (eviction->hand < eviction->index->limit)
            continue;
        eviction->hand = UCFS_ROOT;
        front_expire(eviction->ram);
        if (++eviction->laps % (LAPS_PER_TURNOVER / 2) == 0)
            clusters_fade_heat(eviction->clusters);
    }
}

int evict_sweep(struct eviction *eviction)
{
    uint64_t lap_bytes = eviction->accounting->capacity / LAPS_PER_TURNOVER;
    uint64_t behind = eviction->placement->packed_bytes - eviction->swept_bytes;

    if (behind < MIN(lap_bytes, dirty_run_bytes(eviction->dirty)))
        return 0;
    eviction->swept_bytes = eviction->placement->packed_bytes;
    sweep(eviction, (double)behind / (double)lap_bytes);
    return 1;
}

static double lifetimes_in(double seconds, uint64_t ttl)
{
    return ttl ? seconds / (double)ttl : 0;
}

void evict_sweep_for_lifetimes(struct eviction *eviction)
{
    const struct config *config = &eviction->env->config;
    int64_t now = env_steady_time(eviction->env);
    double seconds = (double)(now - eviction->swept_at) / SECOND;
    double laps = LAPS_PER_LIFETIME * MAX(lifetimes_in(seconds, config->once_ttl),
                                          lifetimes_in(seconds, config->cluster_ttl));

    if (laps * eviction->index->limit < 1)
        return;
    eviction->swept_at = now;
    sweep(eviction, laps);
}
