/* What needs doing, most urgent first. */
#include "cache/cache.h"
#include "store/cleaner.h"
#include "store/commit.h"
#include "store/writer.h"

#define JOURNAL_SPILL_BLOCKS 128
#define DELETES_MAX 10000
#define DELETE_DELAY (2 * SECOND)
#define IDLE_TIME (2 * SECOND)
#define FADE_TIME (600 * SECOND)
#define RETRY_TIME (30 * SECOND)
#define COMMIT_ATTEMPTS 8

/* Free clusters, beyond what is owed, that a step needs: its own, and a commit's after it. */
#define CLEANING_CLUSTERS 4
#define COMPACTION_CLUSTERS 6

/* How full a cluster may be and still be cleaned, in percent. */
#define CLEAN_WHEN_IDLE 50
#define CLEAN_AHEAD 88
#define CLEAN_IN_NEED 97
#define CLEANING_TRIAL 16 /* steps, which together must gain half a cluster */

struct space upkeep_measure(struct cache *cache)
{
    struct space space = space_measure(&cache->store);

    cache->upkeep.capacity = space.capacity;
    cache->upkeep.promise_limit = space.promise_limit;
    return space;
}

/* ---- Committing ---- */

static int write_back(struct cache *cache)
{
    int err = pack_some(cache);
    int moved = store_write_staged(&cache->store, false);

    ram_trim(cache);
    return err ? err : MIN(moved, 0);
}

/* Writes most drafts while everybody carries on, so that little is left to do in one go. */
static int catch_up(struct cache *cache)
{
    uint64_t goal = cache->drafts.packed_bytes + 2 * cache->store.promised_bytes;
    int err = 0;

    while (!err && cache->drafts.by_ino.count) {
        err = write_back(cache);
        if (cache->drafts.packed_bytes < goal)
            continue;
        if (cache->store.promised_bytes <= pack_run_bytes(cache) / 4)
            break;
        cache->upkeep.gated = true;
    }
    cache->upkeep.gated = false;
    return err;
}

int cache_commit(struct cache *cache)
{
    struct store *store = &cache->store;
    int err = -EAGAIN;

    for (unsigned attempt = 0; err == -EAGAIN && attempt < COMMIT_ATTEMPTS; attempt++) {
        err = catch_up(cache);
        if (!err)
            err = pack_all(cache);
        if (err) {
            store->counters.commit_errors++;
            break;
        }
        if (store->heat_changed)
            hot_log(store);
        journal_append_node_later(store, UCFS_ROOT); /* so that no commit is empty */
        err = store_commit(store);
    }
    shelves_expire(&cache->shelves);
    if (err)
        report(&store->hooks, LOG_ERR, "a commit failed: %s",
               strerror(err == -EAGAIN ? EIO : -err));
    else if (snapshot_is_due(cache))
        pthread_cond_signal(&cache->upkeep.slow_job_wanted);
    return err == -EAGAIN ? -EIO : err;
}

/* This much journal makes a commit, and then a snapshot, due: it bounds replay and the catalog. */
static uint64_t journal_stride(const struct cache *cache)
{
    return MAX(8 * MIB, cache->store.index.count);
}

static uint64_t uncommitted_bytes(const struct journal *journal)
{
    return (journal->begun_block - journal->committed_block) * BLOCK_BYTES;
}

static bool snapshot_is_far_behind(const struct cache *cache)
{
    return cache->store.snapshot.status == SNAPSHOT_WORKING &&
           cache->store.journal.committed_block - cache->store.snapshot.block >
               3 * journal_stride(cache) / BLOCK_BYTES;
}

static size_t spill_blocks(const struct store *store)
{
    return MIN(JOURNAL_SPILL_BLOCKS, store->super.cluster_size / BLOCK_BYTES);
}

bool journal_is_far_ahead(const struct cache *cache)
{
    const struct journal *journal = &cache->store.journal;

    return journal->queued > 4 * spill_blocks(&cache->store) ||
           uncommitted_bytes(journal) > 2 * journal_stride(cache) || snapshot_is_far_behind(cache);
}

static bool is_idle(const struct cache *cache)
{
    return store_steady_time(&cache->store) - cache->upkeep.active_at >= IDLE_TIME;
}

bool snapshot_is_due(const struct cache *cache)
{
    const struct store *store = &cache->store;
    int64_t age = store_steady_time(store) - store->snapshot.taken_at;
    int64_t interval = (int64_t)store->config.commit * SECOND;

    if (store->config.read_only)
        return false;
    if (store->snapshot.status == SNAPSHOT_BROKEN)
        return true;
    if (store->snapshot.status != SNAPSHOT_WORKING)
        return age >= RETRY_TIME + (int64_t)store->index.count * 100000;

    uint64_t lag = snapshot_lag(store);
    return lag && (lag >= journal_stride(cache) || age >= 10 * interval ||
                   (age >= interval && is_idle(cache)) ||
                   (store_can_trim(store, true) && !store_can_trim(store, false) &&
                    !store->journal.compaction.last));
}

/* A commit takes time, and has to be over when the interval is. */
static bool commit_is_due(const struct cache *cache)
{
    const struct store *store = &cache->store;
    int64_t interval = (int64_t)store->config.commit * SECOND;

    return store->journal.changed_at && store_steady_time(store) - store->journal.changed_at >=
                                            interval - MIN(interval / 2, 3 * SECOND);
}

static bool deletes_are_due(const struct store *store)
{
    return store->journal.deletes >= DELETES_MAX ||
           (store->journal.deletes &&
            store_steady_time(store) - store->journal.deleted_at >= DELETE_DELAY * 3 / 4);
}

static int done(int err)
{
    return err < 0 ? err : 1;
}

static size_t restated_segments(const struct store *store)
{
    return segment_search(&store->journal.segments, store->journal.compaction.done + 1);
}

/* Restated segments can go once a commit has their successors, and the snapshot has that commit. */
static int trim_journal(struct cache *cache)
{
    struct store *store = &cache->store;

    if (store_can_trim(store, true) && !store_can_trim(store, false))
        snapshot_update(store);
    return done(cache_commit(cache));
}

/* ---- Cleaning ---- */

static int64_t writable_bytes(struct cache *cache)
{
    struct store *store = &cache->store;
    struct space space = space_measure(store);
    int64_t bytes = (int64_t)(space.free + space.emptied) * store->super.cluster_size;

    for_each_online (member, store)
        bytes += writer_room(store, member, STREAM_SURVIVORS);
    return bytes;
}

static int clean_one(struct cache *cache, unsigned percent)
{
    struct upkeep *upkeep = &cache->upkeep;
    struct store *store = &cache->store;
    uint32_t id =
        store->died_bytes < upkeep->clean_after ? NO_CLUSTER : cleaner_choose(store, percent);

    if (id == NO_CLUSTER)
        return 0;

    int64_t before = writable_bytes(cache);
    int err = cleaner_clean(store, id);
    upkeep->gained += writable_bytes(cache) - before;
    if (++upkeep->cleanings == CLEANING_TRIAL) {
        if (upkeep->gained < store->super.cluster_size / 2)
            upkeep->clean_after = store->died_bytes + store->super.cluster_size / 2;
        upkeep->cleanings = 0;
        upkeep->gained = 0;
    }
    return done(err ? err : store_write_staged(store, false));
}

/* ---- The list ---- */

static bool is_short(const struct space *space)
{
    return space->free <= space->reserve + space->owed;
}

static bool can_clean(const struct space *space)
{
    return space->free >= space->owed + CLEANING_CLUSTERS;
}

static bool should_evict(struct cache *cache, const struct space *space)
{
    return cache->store.config.full == FULL_EVICT && space->used > space->evict_above &&
           space->used > space->evict_above + evict_doomed_bytes(cache);
}

static bool should_clean(struct cache *cache, const struct space *space)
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

bool chores_are_due(struct cache *cache, const struct space *space)
{
    const struct store *store = &cache->store;

    return should_write_back(cache, space) || store->journal.queued > spill_blocks(store) ||
           store->journal.deletes >= DELETES_MAX || should_evict(cache, space) ||
           (space->emptied && space->free <= space->reserve + space->owed + 2);
}

static int keep_the_journal(struct cache *cache, const struct space *space)
{
    struct store *store = &cache->store;
    struct journal *journal = &store->journal;

    if (commit_is_due(cache) || uncommitted_bytes(journal) > journal_stride(cache) ||
        (space->emptied && space->free <= space->reserve + space->owed + 2))
        return done(cache_commit(cache));
    if (deletes_are_due(store) && can_clean(space))
        return done(store_flush_deletes(store));
    if (journal->queued > spill_blocks(store) && can_clean(space))
        return done(journal_write(store, journal->begun_block - 1));
    if (restated_segments(store) * JOURNAL_COPIES > MAX(space->clusters / 32, 2) &&
        can_clean(space))
        return trim_journal(cache);
    if (!compaction_is_due(store) || space->free < space->owed + COMPACTION_CLUSTERS ||
        cache->ram.bytes[TIER_DIRTY] >= space->promise_limit)
        return 0;
    compaction_step(store);
    return 1;
}

/* Freeing space comes before filling it, which holds the writers to the cleaner's pace. */
static int keep_room(struct cache *cache, const struct space *space, bool pressing)
{
    int result = 0;

    if (cache->store.config.full == FULL_EVICT && space->used > space->evict_above / 4 * 3)
        result = evict_sweep(cache);
    if (!result && can_clean(space) && should_evict(cache, space))
        result = evict_step(cache, pressing);
    if (!result && can_clean(space) && should_clean(cache, space))
        result = clean_one(cache, cache->eviction.doomed_bytes ? CLEAN_WHEN_IDLE : CLEAN_AHEAD);
    if (!result && should_write_back(cache, space))
        result = done(write_back(cache));
    return result;
}

/* Whatever might help, at any cost. */
static int last_resort(struct cache *cache, const struct space *space, bool over_limit)
{
    struct store *store = &cache->store;
    int result = 0;

    if (snapshot_is_far_behind(cache)) {
        snapshot_update(store);
        return 1;
    }
    if (restated_segments(store))
        return trim_journal(cache);
    if (cache->drafts.by_ino.count || journal_is_far_ahead(cache))
        return done(cache_commit(cache));
    if (is_short(space) && can_clean(space))
        result = clean_one(cache, CLEAN_IN_NEED);
    if (!result && store->config.full == FULL_EVICT && can_clean(space) &&
        (over_limit || is_short(space)) && !evict_doomed_bytes(cache))
        result = evict_step(cache, true);
    return result;
}

int chore_for_caller(struct cache *cache, bool over_limit)
{
    struct space space = upkeep_measure(cache);
    int result = keep_the_journal(cache, &space);

    if (!result)
        result = keep_room(cache, &space, true);
    /* Files that the kernel is about to let go will make room without any more writing. */
    if (!result && over_limit && !is_short(&space) && evict_doomed_bytes(cache))
        return 0;
    return result ? result : last_resort(cache, &space, over_limit);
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
    if (store->heat_changed || store_can_trim(store, false))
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
        result = keep_room(cache, &space, false);
    if (!result)
        result = mirror_step(cache);
    if (!result && can_clean(&space) &&
        (config->once_ttl || config->object_ttl || config->cluster_ttl))
        result = evict_expired(cache);
    if (!result && is_idle(cache) && !is_short(&space) &&
        space.free + space.emptied < space.clusters / 4)
        result = clean_one(cache, CLEAN_WHEN_IDLE);
    return result;
}
