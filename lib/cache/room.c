/* Admission: nothing is accepted that the next commit could not write. */
#include "cache/cache.h"

#define PATIENCE_MS 500

struct demand {
    uint32_t growth;
    bool blocks_eviction; /* the caller may hold a lock that letting go of the doomed needs */
};

static bool is_over_limit(const struct cache *cache, const struct space *space,
                          struct demand demand)
{
    uint64_t limit = space->refuse_above;

    if (demand.blocks_eviction && cache->store.config.full == FULL_EVICT)
        limit += space->capacity / 100;
    return demand.growth && space->used + demand.growth > limit;
}

static bool is_ready(struct cache *cache, const struct space *space, struct demand demand)
{
    return !is_over_limit(cache, space, demand) && !space_is_short(space) &&
           cache->ram.bytes[TIER_DIRTY] < space->promise_limit && !cache->upkeep.gated &&
           !journal_is_far_ahead(cache);
}

static bool is_ready_now(struct cache *cache, struct demand demand)
{
    struct space space = upkeep_measure(cache);

    return is_ready(cache, &space, demand);
}

bool room_is_ready(struct cache *cache, uint32_t growth)
{
    return is_ready_now(cache, (struct demand){.growth = growth});
}

/* A change that takes no space may be an unlink or a rename, which hold a directory's lock. */
static bool must_not_wait(struct cache *cache, const struct space *space, struct demand demand)
{
    return (!demand.growth || demand.blocks_eviction) && evict_doomed_bytes(cache) &&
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

static int make_room(struct cache *cache, struct demand demand)
{
    struct store *store = &cache->store;

    if (store->config.read_only)
        return -EROFS;
    for (unsigned waits = 0;;) {
        struct space space = upkeep_measure(cache);

        if (is_ready(cache, &space, demand) || must_not_wait(cache, &space, demand)) {
            if (cache->upkeep.asleep && chores_are_due(cache, &space))
                upkeep_nudge(cache, true);
            return 0;
        }
        if (store->turn_taken) {
            store_wait(store, &store->turn_ended);
            continue;
        }
        store_take_turn(store);
        int result = chore_for_caller(cache, is_over_limit(cache, &space, demand));
        store_end_turn(store);
        if (result > 0 || is_ready_now(cache, demand))
            continue;
        if (result < 0 || store->threadless || !demand.growth || !evict_doomed_bytes(cache))
            return last_word(cache, demand.growth, result);
        store_wait_for(store, &store->turn_ended, MILLISECOND);
        /* Somebody may hold a directory's lock while waiting for this caller's file. */
        demand.blocks_eviction |= ++waits == PATIENCE_MS;
    }
}

int room_make(struct cache *cache, uint32_t growth)
{
    return make_room(cache, (struct demand){.growth = growth});
}

int room_make_for_name(struct cache *cache, uint32_t growth)
{
    return make_room(cache, (struct demand){.growth = growth, .blocks_eviction = true});
}
