/* Admission: nothing is accepted that the next commit could not write. */
#include "cache/cache.h"

#define PATIENCE_MS 500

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
    return !is_over_limit(cache, space, growth) && !space_is_short(space) &&
           cache->ram.bytes[TIER_DIRTY] < space->promise_limit && !cache->upkeep.gated &&
           !journal_is_far_ahead(cache);
}

bool room_is_ready(struct cache *cache, uint32_t growth)
{
    struct space space = upkeep_measure(cache);

    return is_ready(cache, &space, growth);
}

/* A caller that changes a name holds its directory's lock, which letting go of the doomed needs. */
static bool must_not_wait(struct cache *cache, const struct space *space, uint32_t growth)
{
    return (!growth || growth & GROWTH_OF_A_NAME) && evict_doomed_bytes(cache) &&
           space_can_clean(space) && cache->ram.bytes[TIER_DIRTY] < 2 * space->promise_limit;
}

/* No chore can help. A little of the reserve is there for changes that take no more space. */
static int last_word(struct cache *cache, uint32_t growth, int err)
{
    struct space space = upkeep_measure(cache);

    if (!growth && !space_is_critical(&space) && space_can_clean(&space))
        return 0;
    cache->store.counters.enospc += !err || err == -ENOSPC;
    return err ? err : -ENOSPC;
}

int room_make(struct cache *cache, uint32_t growth)
{
    struct store *store = &cache->store;

    if (store->config.read_only)
        return -EROFS;
    for (unsigned waits = 0;;) {
        struct space space = upkeep_measure(cache);

        if (is_ready(cache, &space, growth) || must_not_wait(cache, &space, growth)) {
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
        /* Somebody may hold a directory's lock while waiting for the file that this caller holds.
         */
        if (++waits == PATIENCE_MS)
            growth |= GROWTH_OF_A_NAME;
    }
}
