/* What needs doing, most urgent first. */
#include "cache/cache.h"
#include "store/cleaner.h"
#include "store/commit.h"
#include "store/writer.h"

#define DELETES_MAX 10000
#define DELETE_DELAY (1500 * MILLISECOND)
#define FADE_TIME (600 * SECOND)
#define COMMIT_BATCH 8 /* emptied clusters that are worth a commit while more could be had */

/* How full a cluster may be and still be cleaned, in percent. */
#define CLEAN_INTO_ONE 45 /* two such fit in one */
#define CLEAN_WHEN_IDLE 50
#define CLEAN_SURE_TO_GAIN 70
#define CLEAN_AHEAD 88
#define CLEAN_IN_NEED 95
#define CLEANING_TRIAL 16 /* steps, which together must gain half a cluster */

struct space upkeep_measure(struct cache *cache)
{
    struct space space = space_measure(&cache->store);

    cache->upkeep.capacity = space.capacity;
    cache->upkeep.promise_limit = space.promise_limit;
    return space;
}

static int done(int err)
{
    return err < 0 ? err : 1;
}

static size_t restated_segments(const struct store *store)
{
    return segment_search(&store->journal.segments, store->journal.compaction.done + 1);
}

/* Without the turn: a slow state directory must not hold up commits. */
static void await_snapshot(struct store *store)
{
    store_end_turn(store);
    snapshot_update(store);
    store_take_turn(store);
}

/* Restated segments can go once a commit has their successors, and the snapshot has that commit. */
static int trim_journal(struct cache *cache)
{
    struct store *store = &cache->store;

    if (store_trim_awaits_snapshot(store))
        await_snapshot(store);
    return done(cache_commit(cache));
}

/* ---- Cleaning ---- */

/* Rises with what cleaning gains, and falls with what it and its commits waste. */
static int64_t progress(struct cache *cache)
{
    struct store *store = &cache->store;
    uint64_t bytes = cache->drafts.packed_bytes;

    for_each_online (member, store)
        bytes += (uint64_t)(member->free + member->emptied) * store->super.cluster_size +
                 writer_room(store, member, STREAM_SURVIVORS);
    return (int64_t)bytes;
}

static int clean_and_write(struct store *store, uint32_t id)
{
    int err = cleaner_clean(store, id);

    return done(err ? err : store_write_staged(store, false));
}

static int clean_one(struct cache *cache, unsigned percent)
{
    struct upkeep *upkeep = &cache->upkeep;
    struct store *store = &cache->store;
    bool stalled = store->died_bytes - store->counters.bytes_moved < upkeep->clean_after;
    uint32_t id = cleaner_choose(store, stalled ? MIN(percent, CLEAN_WHEN_IDLE) : percent);

    if (id == NO_CLUSTER)
        return 0;
    if (!upkeep->cleanings)
        upkeep->trial_began_at = progress(cache);

    int result = clean_and_write(store, id);
    if (++upkeep->cleanings == CLEANING_TRIAL) {
        if (progress(cache) - upkeep->trial_began_at < store->super.cluster_size / 2)
            upkeep->clean_after =
                store->died_bytes - store->counters.bytes_moved + store->super.cluster_size / 2;
        upkeep->cleanings = 0;
    }
    return result;
}

/* Moves a cluster off a device that has filled up before the others, however full the cluster. */
static int rebalance(struct cache *cache)
{
    uint32_t id = cleaner_choose(&cache->store, 100);

    return id == NO_CLUSTER ? 0 : clean_and_write(&cache->store, id);
}

/* ---- The journal ---- */

static bool deletes_are_due(const struct store *store)
{
    return store->journal.deletes >= DELETES_MAX ||
           (store->journal.deletes &&
            store_steady_time(store) - store->journal.deleted_at >= DELETE_DELAY);
}

static int keep_the_journal(struct cache *cache, const struct space *space)
{
    struct store *store = &cache->store;
    struct journal *journal = &store->journal;
    bool roomy = space_can_clean(space);

    if (store->in_doubt)
        return 0;
    if (commit_is_due(cache))
        return done(cache_commit(cache));
    if (deletes_are_due(store))
        return done(roomy ? store_flush_deletes(store) : cache_commit(cache));
    if (journal->queued > journal_spill_blocks(store))
        return done(roomy ? journal_write(store, journal->begun_block - 1) : cache_commit(cache));
    if (restated_segments(store) * JOURNAL_COPIES > MAX(space->clusters / 32, 2))
        return trim_journal(cache);
    if (roomy && compaction_is_due(store, space_is_short(space)) &&
        (cache->ram.bytes[TIER_DIRTY] < space->promise_limit || space_is_short(space)))
        return done(compaction_step(store));
    return 0;
}

/* ---- Room ---- */

static bool should_evict(struct cache *cache, const struct space *space)
{
    if (cache->store.config.full != FULL_EVICT || space->used <= space->evict_above)
        return false;

    /* Until the doomed go, a step takes clusters for its survivors and frees none. */
    uint64_t doomed = evict_doomed_bytes(cache);
    return space->used > space->evict_above + doomed && !(doomed && space_is_short(space)) &&
           evict_has_work(cache, space);
}

static bool should_clean(const struct cache *cache, const struct space *space)
{
    uint64_t coming = cache->eviction.doomed_bytes / cache->store.super.cluster_size;

    return space->free + space->emptied + coming < space->clean_below;
}

static bool should_write_back(const struct cache *cache, const struct space *space)
{
    return cache->drafts.ripe ||
           cache->ram.bytes[TIER_DIRTY] + MIN(2 * pack_run_bytes(cache), space->promise_limit / 3) >
               space->promise_limit;
}

/* A commit frees what has been emptied, but ends the wait that good grouping needs. */
static bool should_commit_for_room(const struct space *space)
{
    if (space->one_needs_commit && !space->one_is_full)
        return true;
    if (!space->emptied || space->free > space->reserve + space->owed + 2)
        return false;
    return space->free + space->emptied >= space->clean_below || !space_can_clean(space) ||
           (space_is_short(space) && space->emptied >= COMMIT_BATCH);
}

bool chores_are_due(struct cache *cache, const struct space *space)
{
    const struct store *store = &cache->store;

    return should_write_back(cache, space) || store->journal.queued > journal_spill_blocks(store) ||
           store->journal.deletes >= DELETES_MAX || should_commit_for_room(space) ||
           (should_evict(cache, space) && !cache->eviction.rest);
}

static int clean(struct cache *cache, const struct space *space, unsigned percent)
{
    /* A failed disk can leave the others so low. If cleaning gave up, nothing would free any. */
    if (!space_can_clean(space))
        return space->free > space->owed && space->roomy_members ? clean_one(cache, CLEAN_INTO_ONE)
                                                                 : 0;
    if (space_is_critical(space) || cache->eviction.doomed_bytes)
        percent = MIN(percent, CLEAN_SURE_TO_GAIN);
    return clean_one(cache, percent);
}

/* Gaps between records can fill the clusters before the objects reach the mark. */
static bool is_starved(struct cache *cache, const struct space *space)
{
    return cache->store.config.full == FULL_EVICT && space_is_short(space) &&
           should_clean(cache, space) && space->used > space->evict_above / 8 * 7;
}

/* Freeing space comes before filling it, which holds the writers to the cleaner's pace. */
static int keep_room(struct cache *cache, const struct space *space, enum eviction_need need)
{
    int result = 0;

    if (should_commit_for_room(space))
        return done(cache_commit(cache));
    if (cache->eviction.fruitless > FRUITLESS_STEPS && should_write_back(cache, space))
        return done(cache_write_back(cache));
    if (cache->store.config.full == FULL_EVICT && space->used > space->evict_above / 4 * 3)
        result = evict_sweep(cache);
    if (!result && space_can_clean(space) && should_evict(cache, space))
        result = evict_step(cache, need);
    if (!result && should_clean(cache, space))
        result = clean(cache, space, CLEAN_AHEAD);
    if (!result && space_can_clean(space) && is_starved(cache, space))
        result = evict_step(cache, need);
    if (!result && space->one_is_full && !space_is_short(space) && !should_clean(cache, space))
        result = rebalance(cache);
    if (!result && should_write_back(cache, space))
        result = done(cache_write_back(cache));
    return result;
}

/* Whatever might help, at any cost. */
static int last_resort(struct cache *cache, const struct space *space, uint64_t shortfall)
{
    struct store *store = &cache->store;
    bool is_short = space_is_short(space);
    int result = 0;

    if (snapshot_is_far_behind(cache)) {
        await_snapshot(store);
        return 1;
    }
    if (restated_segments(store))
        return trim_journal(cache);
    if (is_short && (space->emptied || cache->drafts.by_ino.count))
        return done(cache_commit(cache));
    if (is_short && !shortfall)
        result = clean(cache, space, CLEAN_IN_NEED);
    if (result || (!shortfall && !is_short) || evict_doomed_bytes(cache))
        return result;
    if (store->config.full == FULL_EVICT && evict_could_free(cache, shortfall))
        result = evict_step(cache, space_can_clean(space) ? NEED_ROOM : NEED_CLUSTERS);
    /* Once written they can be evicted, and may take less than they were promised. */
    if (!result && cache->drafts.by_ino.count)
        result = done(cache_write_back(cache));
    return result;
}

int chore_for_caller(struct cache *cache, uint64_t shortfall)
{
    struct space space = upkeep_measure(cache);
    int result = keep_the_journal(cache, &space);

    /* Cleaning does nothing for a caller that is over the limit. */
    if (!result && !(shortfall && cache->store.config.full == FULL_ENOSPC))
        result =
            keep_room(cache, &space, shortfall || space_is_short(&space) ? NEED_ROOM : NEED_AHEAD);
    if (!result && cache->store.in_doubt)
        return -EIO;
    return result ? result : last_resort(cache, &space, shortfall);
}

static void watch_the_clock(struct cache *cache)
{
    struct upkeep *upkeep = &cache->upkeep;
    struct store *store = &cache->store;
    const struct counters *counters = &store->counters;
    uint64_t activity = counters->lookups + counters->creates + counters->deletes +
                        counters->bytes_stored + counters->bytes_served;
    int64_t now = store_steady_time(store);

    if (activity != upkeep->activity)
        upkeep->active_at = now;
    upkeep->activity = activity;
    if (heat_is_worth_a_commit(cache) || store_can_trim(store))
        journal_touch(store);
    if (store->heat_changed && now - upkeep->faded_at > FADE_TIME) {
        hot_fade(store);
        upkeep->faded_at = now;
    }
}

int chore_in_background(struct cache *cache)
{
    struct store *store = &cache->store;
    const struct config *config = &store->config;

    watch_the_clock(cache);
    if (store->member_lost)
        mirror_survey(cache);

    struct space space = upkeep_measure(cache);
    int result = keep_the_journal(cache, &space);
    if (!result)
        result = keep_room(cache, &space, NEED_AHEAD);
    if (!result)
        result = mirror_step(cache);
    if (!result && space_can_clean(&space) &&
        (config->once_ttl || config->object_ttl || config->cluster_ttl))
        result = evict_expired(cache);
    if (!result && cache_is_idle(cache) && space.free + space.emptied < space.clusters / 4)
        result = clean(cache, &space, CLEAN_WHEN_IDLE);
    return result;
}
