/* Admission: nothing is accepted that the next commit could not write. */
#include "cache/cache.h"

#define PATIENCE_MS 500 /* with the doomed */
#define GRACE_MS 100    /* with references that nobody has asked for */

#define REFILL_SLACK 512 /* a file takes a little more in RAM than on disk */

struct demand {
    uint32_t growth;
    bool blocks_eviction; /* the caller may hold a lock that letting go of the doomed needs */
};

/* How far past the limit the change would go. */
static uint64_t shortfall(const struct cache *cache, const struct space *space,
                          struct demand demand)
{
    uint64_t limit = space->refuse_above;

    if (demand.blocks_eviction && cache->store.config.full == FULL_EVICT)
        limit += space->capacity / 100;
    return demand.growth ? excess(space->used + demand.growth, limit) : 0;
}

static bool is_ready(struct cache *cache, const struct space *space, struct demand demand)
{
    return !shortfall(cache, space, demand) && !space_is_short(space) &&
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

static uint64_t record_bytes(const struct cache *cache, const struct space *space)
{
    return space->used - (uint64_t)space->journal * cache->store.super.cluster_size;
}

/*
 * What fitted once fits again: a write may take the place of what was deleted, though the holes
 * are not yet worth cleaning and the journal has grown meanwhile.
 */
static bool refills(const struct cache *cache, const struct space *space, struct demand demand)
{
    return record_bytes(cache, space) + demand.growth <= cache->upkeep.high_water + REFILL_SLACK &&
           shortfall(cache, space, demand) <= cache->store.super.cluster_size / 2 &&
           space->free + 1 >= space->reserve + space->owed;
}

/* No chore can help. A little of the reserve is there for changes that take no more space. */
static bool may_use_reserve(struct cache *cache, struct demand demand)
{
    struct space space = upkeep_measure(cache);

    if (demand.growth)
        return refills(cache, &space, demand);
    return !space_is_critical(&space) && space_can_clean(&space);
}

static int refuse(struct cache *cache, int err)
{
    cache->store.counters.enospc += !err || err == -ENOSPC;
    return err ? err : -ENOSPC;
}

static int admit(struct cache *cache, const struct space *space, struct demand demand)
{
    struct upkeep *upkeep = &cache->upkeep;

    upkeep->high_water = MAX(upkeep->high_water, record_bytes(cache, space) + demand.growth);
    if (upkeep->asleep && chores_are_due(cache, space))
        upkeep_nudge(cache, true);
    return 0;
}

/* In milliseconds. */
struct waits {
    unsigned for_doomed, in_grace;
    bool asked_again;
};

/*
 * No chore can help, but references that are on their way back may. The kernel's FORGET for a file
 * that was just unlinked or closed can arrive after the write that followed it.
 */
static bool await_references(struct cache *cache, struct demand *demand, struct waits *waits)
{
    struct store *store = &cache->store;

    if (store->threadless || !store->hooks.reclaim || !demand->growth)
        return false;
    if (!cache->eviction.doomed_bytes && !waits->asked_again) {
        waits->asked_again = true;
        evict_ask_again(cache);
    }

    struct space space = upkeep_measure(cache);
    uint64_t wanted = shortfall(cache, &space, *demand) ?: demand->growth;
    if (cache->eviction.doomed_bytes) {
        /* Somebody may hold a directory's lock while waiting for this caller's file. */
        demand->blocks_eviction |= ++waits->for_doomed == PATIENCE_MS;
        if (demand->blocks_eviction && waits->for_doomed > 2 * PATIENCE_MS)
            return false;
    } else if (!space_could_free(store->unevictable.referenced_bytes, wanted) ||
               ++waits->in_grace > GRACE_MS) {
        return false;
    }
    store_sleep(store, MILLISECOND);
    return true;
}

static int make_room(struct cache *cache, struct demand demand)
{
    struct store *store = &cache->store;
    struct waits waits = {0};

    if (store->config.read_only)
        return -EROFS;
    for (;;) {
        struct space space = upkeep_measure(cache);

        if (is_ready(cache, &space, demand) || must_not_wait(cache, &space, demand))
            return admit(cache, &space, demand);
        if (store->turn_taken) {
            store_wait(store, &store->turn_ended);
            continue;
        }
        store_take_turn(store);
        int result = chore_for_caller(cache, shortfall(cache, &space, demand));
        store_end_turn(store);
        if (result > 0 || is_ready_now(cache, demand))
            continue;
        if ((!result || !demand.growth) && may_use_reserve(cache, demand))
            return 0;
        if (result < 0 || !await_references(cache, &demand, &waits))
            return refuse(cache, result);
    }
}

void room_init(struct cache *cache)
{
    struct space space = upkeep_measure(cache);

    cache->upkeep.high_water = record_bytes(cache, &space);
}

int room_make(struct cache *cache, uint32_t growth)
{
    return make_room(cache, (struct demand){.growth = growth});
}

int room_make_for_name(struct cache *cache, uint32_t growth)
{
    return make_room(cache, (struct demand){.growth = growth, .blocks_eviction = true});
}
