/* What needs doing, most urgent first. */
#include "cache/background/private.h"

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

static int done(int err)
{
    return err < 0 ? err : 1;
}

/* Without the write lock: a slow state directory must not hold up commits. */
static void await_snapshot(struct store *store)
{
    write_unlock(&store->env);
    catalog_update_snapshot(&store->catalog);
    write_lock(&store->env);
}

/* Compacted segments go once a commit has their successors, and the snapshot has that commit. */
static int trim_journal(struct background *background)
{
    struct store *store = background->store;

    if (store_trim_awaits_snapshot(store))
        await_snapshot(store);
    return done(checkpoint(background));
}

/* ---- Cleaning ---- */

/* Rises with what cleaning gains, and falls with what it and its commits waste. */
static int64_t progress(struct background *background)
{
    struct store *store = background->store;
    uint64_t bytes = background->placement->packed_bytes;

    for_each_table (table, &store->clusters)
        bytes += (uint64_t)(table->free + table->emptied) * store->env.super.cluster_size +
                 writer_room(&store->records, table->device, STREAM_SURVIVORS);
    return (int64_t)bytes;
}

static int clean_and_write(struct store *store, uint32_t id)
{
    int err = cleaner_clean(&store->records, id);

    return done(err ? err : writer_flush(&store->records, false));
}

static int clean_one(struct background *background, unsigned percent)
{
    struct store *store = background->store;
    bool stalled =
        store->clusters.died_bytes - store->env.counters.bytes_moved < background->clean_after;
    uint32_t id =
        cleaner_choose(&store->records, stalled ? MIN(percent, CLEAN_WHEN_IDLE) : percent);

    if (id == NO_CLUSTER)
        return 0;
    if (!background->cleanings)
        background->trial_began_at = progress(background);

    int result = clean_and_write(store, id);
    if (++background->cleanings == CLEANING_TRIAL) {
        if (progress(background) - background->trial_began_at < store->env.super.cluster_size / 2)
            background->clean_after = store->clusters.died_bytes - store->env.counters.bytes_moved +
                                      store->env.super.cluster_size / 2;
        background->cleanings = 0;
    }
    return result;
}

/* Moves a cluster off a device that has filled up before the others, however full the cluster. */
static int rebalance(struct background *background)
{
    struct store *store = background->store;
    uint32_t id = cleaner_choose(&store->records, 100);

    return id == NO_CLUSTER ? 0 : clean_and_write(store, id);
}

/* ---- The journal ---- */

static bool deletes_are_due(const struct store *store)
{
    return store->journal.deletes >= DELETES_MAX ||
           (store->journal.deletes &&
            env_steady_time(&store->env) - store->journal.deleted_at >= DELETE_DELAY);
}

/* A commit that keeps failing must not hold up the deletes, which need far less of the device. */
static int commit_or_flush_deletes(struct background *background)
{
    struct store *store = background->store;
    int err = checkpoint(background);

    if (!err || store->members.flush_failed || !deletes_are_due(store))
        return done(err);

    struct space space = space_measure(&store->accounting);
    if (space_can_clean(&space))
        store_flush_deletes(store);
    return err;
}

static int journal_task(struct background *background, const struct space *space)
{
    struct store *store = background->store;
    struct journal *journal = &store->journal;
    bool roomy = space_can_clean(space);

    if (store->members.flush_failed)
        return 0;
    if (commit_is_due(store))
        return commit_or_flush_deletes(background);
    if (deletes_are_due(store))
        return done(roomy ? store_flush_deletes(store) : checkpoint(background));
    if (journal->queued > journal_spill_blocks(store))
        return done(roomy ? journal_write(journal, journal->begun_block - 1)
                          : checkpoint(background));
    if (compacted_segments(journal) * JOURNAL_COPIES > MAX(space->clusters / 32, 2))
        return trim_journal(background);
    if (roomy && compaction_is_due(journal, space_is_short(space)) &&
        (dirty_load(background->dirty, space) < space->dirty_limit || space_is_short(space)))
        return done(store_compact_step(store));
    return 0;
}

/* ---- Room ---- */

static bool should_evict(struct background *background, const struct space *space)
{
    if (background->store->env.config.full != FULL_EVICT || space->used <= space->evict_above)
        return false;

    /* Until the pending ones go, a step takes clusters for its survivors and frees none. */
    uint64_t pending = evict_pending_bytes(background->eviction);
    return space->used > space->evict_above + pending && !(pending && space_is_short(space)) &&
           evict_has_work(background->eviction, space);
}

static bool should_clean(const struct background *background, const struct space *space)
{
    uint64_t coming =
        background->eviction->pending_bytes / background->store->env.super.cluster_size;

    return space->free + space->emptied + coming < space->clean_below;
}

static bool should_write_back(const struct background *background, const struct space *space)
{
    return dirty_has_ripe_download(background->dirty) ||
           dirty_load(background->dirty, space) +
                   MIN(2 * dirty_run_bytes(background->dirty), space->dirty_limit / 3) >
               space->dirty_limit;
}

/* A commit frees what has been emptied, but ends the wait that good grouping needs. */
static bool should_commit_for_room(const struct space *space)
{
    if (space->one_needs_commit && !space->one_is_full)
        return true;
    if (!space->emptied || space->free > space->spare + space->commit_needs + 2)
        return false;
    return space->free + space->emptied >= space->clean_below || !space_can_clean(space) ||
           (space_is_short(space) && space->emptied >= COMMIT_BATCH);
}

bool tasks_are_due(struct background *background, const struct space *space)
{
    const struct store *store = background->store;

    return should_write_back(background, space) ||
           store->journal.queued > journal_spill_blocks(store) ||
           store->journal.deletes >= DELETES_MAX || should_commit_for_room(space) ||
           (should_evict(background, space) && !background->eviction->backoff);
}

static int clean(struct background *background, const struct space *space, unsigned percent)
{
    /* A failed disk can leave the others so low. If cleaning gave up, nothing would free any. */
    if (!space_can_clean(space))
        return space->free > space->commit_needs && space->roomy_members
                   ? clean_one(background, CLEAN_INTO_ONE)
                   : 0;
    if (space_is_critical(space) || background->eviction->pending_bytes)
        percent = MIN(percent, CLEAN_SURE_TO_GAIN);
    return clean_one(background, percent);
}

/* Gaps between records can fill the clusters before the objects reach the mark. */
static bool is_starved(struct background *background, const struct space *space)
{
    return background->store->env.config.full == FULL_EVICT && space_is_short(space) &&
           should_clean(background, space) && space->used > space->evict_above / 8 * 7;
}

/* Freeing space comes before filling it, which holds the writers to the cleaner's pace. */
static int space_task(struct background *background, const struct space *space,
                      enum eviction_need need)
{
    int result = 0;

    if (should_commit_for_room(space))
        return done(checkpoint(background));
    if (background->eviction->fruitless > FRUITLESS_STEPS && should_write_back(background, space))
        return done(write_back(background));
    if (background->store->env.config.full == FULL_EVICT &&
        space->used > space->evict_above / 4 * 3)
        result = evict_sweep(background->eviction);
    if (!result && space_can_clean(space) && should_evict(background, space))
        result = evict_step(background->eviction, need);
    if (!result && should_clean(background, space))
        result = clean(background, space, CLEAN_AHEAD);
    if (!result && space_can_clean(space) && is_starved(background, space))
        result = evict_step(background->eviction, need);
    if (!result && space->one_is_full && !space_is_short(space) && !should_clean(background, space))
        result = rebalance(background);
    if (!result && should_write_back(background, space))
        result = done(write_back(background));
    return result;
}

/* Whatever might help, at any cost. */
static int last_resort(struct background *background, const struct space *space, uint64_t shortfall)
{
    struct store *store = background->store;
    bool is_short = space_is_short(space);
    int result = 0;

    if (snapshot_is_far_behind(store)) {
        await_snapshot(store);
        return 1;
    }
    if (compacted_segments(&store->journal))
        return trim_journal(background);
    if (is_short && (space->emptied || background->dirty->by_ino.count))
        return done(checkpoint(background));
    if (is_short && !shortfall)
        result = clean(background, space, CLEAN_IN_NEED);
    if (result || (!shortfall && !is_short) || evict_pending_bytes(background->eviction))
        return result;
    if (store->env.config.full == FULL_EVICT && evict_could_free(background->eviction, shortfall))
        result =
            evict_step(background->eviction, space_can_clean(space) ? NEED_ROOM : NEED_CLUSTERS);
    /* Once written they can be evicted, and may take less than was reserved. */
    if (!result && background->dirty->by_ino.count)
        result = done(write_back(background));
    return result;
}

int background_task_for_caller(struct background *background, uint64_t shortfall)
{
    struct store *store = background->store;
    struct space space = space_refresh(&store->accounting);
    int result = journal_task(background, &space);

    /* Cleaning does nothing for a caller that is over the limit. */
    if (!result && !(shortfall && store->env.config.full == FULL_ENOSPC))
        result = space_task(background, &space,
                            shortfall || space_is_short(&space) ? NEED_ROOM : NEED_AHEAD);
    if (!result && store->members.flush_failed)
        return -EIO;
    return result ? result : last_resort(background, &space, shortfall);
}

static void note_time(struct background *background)
{
    struct store *store = background->store;
    const struct counters *counters = &store->env.counters;
    uint64_t activity = counters->lookups + counters->creates + counters->deletes +
                        counters->bytes_stored + counters->bytes_served;
    int64_t now = env_steady_time(&store->env);

    if (activity != background->activity)
        background->active_at = now;
    background->activity = activity;
    if (heat_is_worth_a_commit(store) || store_can_trim(store))
        env_mark_dirty(&store->env);
    if (store->clusters.heat_changed && now - background->faded_at > FADE_TIME) {
        clusters_fade_heat(&store->clusters);
        background->faded_at = now;
    }
}

int task_ahead_of_need(struct background *background)
{
    struct store *store = background->store;
    const struct config *config = &store->env.config;

    note_time(background);
    mirror_survey(background->placement);
    mirror_retry(background->placement);

    struct space space = space_refresh(&store->accounting);
    int result = journal_task(background, &space);
    if (!result)
        result = space_task(background, &space, NEED_AHEAD);
    if (!result)
        result = mirror_step(background->placement);
    if (!result && space_can_clean(&space) &&
        (config->once_ttl || config->object_ttl || config->cluster_ttl))
        result = evict_expired(background->eviction);
    if (!result && volume_is_idle(background) && space.free + space.emptied < space.clusters / 4)
        result = clean(background, &space, CLEAN_WHEN_IDLE);
    return result;
}
