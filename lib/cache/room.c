/* Admission: nothing is accepted that the next commit could not write. */
#include "cache/cache.h"

#define COMMIT_CLUSTERS 3 /* beyond what is owed: a journal segment, and the change itself */

static bool is_over_limit(const struct cache *cache, const struct space *space, uint32_t growth)
{
    uint64_t limit = space->refuse_above;

    if (growth & GROWTH_OF_A_NAME && cache->store.config.full == FULL_EVICT)
        limit += space->capacity / 100;
    growth &= ~GROWTH_OF_A_NAME;
    return growth && space->used + growth > limit;
}

static bool is_ready(struct cache *cache, const struct space *space, uint32_t growth)
{
    return !is_over_limit(cache, space, growth) && space->free > space->reserve + space->owed &&
           cache->ram.bytes[TIER_DIRTY] < space->promise_limit && !cache->upkeep.gated &&
           !journal_is_far_ahead(cache);
}

bool room_is_ready(struct cache *cache, uint32_t growth)
{
    struct space space = upkeep_measure(cache);

    return is_ready(cache, &space, growth);
}

/* No chore can help. The reserve is there for changes that free space, or at least take none. */
static int last_word(struct cache *cache, uint32_t growth, int err)
{
    struct space space = upkeep_measure(cache);

    if (!growth && space.free >= space.owed + COMMIT_CLUSTERS)
        return 0;
    cache->store.counters.enospc += !err || err == -ENOSPC;
    return err ? err : -ENOSPC;
}

int room_make(struct cache *cache, uint32_t growth)
{
    struct store *store = &cache->store;

    if (store->config.read_only)
        return -EROFS;
    for (;;) {
        struct space space = upkeep_measure(cache);

        if (is_ready(cache, &space, growth)) {
            if (cache->upkeep.asleep && chores_are_due(cache, &space))
                upkeep_nudge(cache, true);
            return 0;
        }
        if (store->turn_taken) {
            store_wait(store, &store->turn_ended);
            continue;
        }
        store_take_turn(store);
        int result = chore_for_caller(cache, is_over_limit(cache, &space, growth));
        store_end_turn(store);
        if (result > 0 || room_is_ready(cache, growth))
            continue;
        if (result < 0 || store->threadless || !growth || !evict_doomed_bytes(cache))
            return last_word(cache, growth, result);
        store_wait_for(store, &store->turn_ended, MILLISECOND);
    }
}
