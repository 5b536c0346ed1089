/* Commits and snapshots: when they are due, and getting every draft into one. */
#include "cache/cache.h"
#include "store/cleaner.h"
#include "store/commit.h"

#define JOURNAL_SPILL_BLOCKS 128
#define IDLE_TIME (2 * SECOND)
#define RETRY_TIME (30 * SECOND)
#define RETRY_TIME_PER_NODE (MILLISECOND / 10) /* a rebuild reads the whole journal */
#define COMMIT_ATTEMPTS 8

int cache_write_back(struct cache *cache)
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
        err = cache_write_back(cache);
        if (cache->drafts.packed_bytes < goal)
            continue;
        if (cache->store.promised_bytes <= pack_run_bytes(cache) / 4)
            break;
        cache->upkeep.gated = true;
    }
    cache->upkeep.gated = false;
    return err;
}

/*
 * Admission sees to it that the drafts fit, unless a device has since failed. Then they have to go,
 * whole: nothing else can be freed before a commit, and no commit can leave them out.
 */
static void abandon_drafts(struct cache *cache, bool protected_too)
{
    VECTOR(uint32_t) files = {0};
    struct node node;

    map_for_each (slot, &cache->drafts.by_ino) {
        index_get(&cache->store.index, slot->key, &node);
        if (protected_too || !node_is_protected(&node))
            *vector_push(&files) = node.ino;
    }
    if (files.count)
        report(&cache->store.hooks, LOG_ERR,
               "there is no room left for %zu changed files; they are dropped", files.count);
    for (size_t i = 0; i < files.count; i++) {
        index_get(&cache->store.index, files.items[i], &node);
        if (node_is_protected(&node))
            tree_miss_copy(&cache->store, node.ino);
        tree_lose(&cache->store, &node);
    }
    vector_free(&files);
}

static int try_to_commit(struct cache *cache, bool *abandoned)
{
    struct store *store = &cache->store;
    struct space space = space_measure(store);

    if (store->in_doubt)
        return -EIO;
    if (store->heat_changed && !space_is_critical(&space))
        hot_log(store);

    int err = catch_up(cache);
    if (!err)
        err = pack_all(cache);
    if (err == -ENOSPC) {
        abandon_drafts(cache, false);
        if (pack_all(cache))
            abandon_drafts(cache, true);
        *abandoned = true;
    } else if (err) {
        return err;
    }
    journal_append_node_later(store, UCFS_ROOT); /* so that no commit is empty */
    return store_commit(store);
}

int cache_commit(struct cache *cache)
{
    struct store *store = &cache->store;
    bool abandoned = false;
    int err = -EAGAIN;

    for (unsigned attempt = 0; err == -EAGAIN && attempt < COMMIT_ATTEMPTS; attempt++)
        err = try_to_commit(cache, &abandoned);
    shelves_expire(&cache->shelves);
    if (!err && snapshot_is_due(cache))
        pthread_cond_signal(&cache->upkeep.slow_job_wanted);
    if (!err && !abandoned)
        return 0;
    err = !err || err == -EAGAIN ? -EIO : err;
    store->counters.commit_errors++;
    if (powerof2(store->counters.commit_errors))
        report(&store->hooks, LOG_ERR, "a commit failed: %s", strerror(-err));
    return err;
}

bool heat_is_worth_a_commit(const struct cache *cache)
{
    struct space space = space_measure(&cache->store);

    return cache->store.heat_changed && !space_is_critical(&space);
}

/* This much journal makes a commit, and then a snapshot, due: it bounds replay and the catalog. */
static uint64_t journal_stride(const struct cache *cache)
{
    return MAX(MIN(MAX(cache->store.config.mem / 8, 2 * MIB), 8 * MIB), cache->store.index.count);
}

static uint64_t uncommitted_bytes(const struct journal *journal)
{
    return (journal->begun_block - journal->committed_block) * BLOCK_BYTES;
}

bool snapshot_is_far_behind(const struct cache *cache)
{
    return cache->store.snapshot.status == SNAPSHOT_WORKING &&
           cache->store.journal.committed_block - cache->store.snapshot.block >
               5 * journal_stride(cache) / 2 / BLOCK_BYTES;
}

size_t journal_spill_blocks(const struct store *store)
{
    return MIN(JOURNAL_SPILL_BLOCKS, store->super.cluster_size / BLOCK_BYTES);
}

bool journal_is_far_ahead(const struct cache *cache)
{
    const struct journal *journal = &cache->store.journal;

    if (cache->store.in_doubt)
        return journal->queued * BLOCK_BYTES > journal_stride(cache);
    return journal->queued > 4 * journal_spill_blocks(&cache->store) ||
           uncommitted_bytes(journal) > 2 * journal_stride(cache) || snapshot_is_far_behind(cache);
}

bool cache_is_idle(const struct cache *cache)
{
    return store_steady_time(&cache->store) - cache->upkeep.active_at >= IDLE_TIME;
}

static int64_t commit_interval(const struct cache *cache)
{
    return (int64_t)cache->store.config.commit * SECOND;
}

int64_t snapshot_deadline(const struct cache *cache)
{
    const struct store *store = &cache->store;

    return snapshot_lag(store) ? store->snapshot.taken_at + commit_interval(cache) : INT64_MAX;
}

bool snapshot_is_due(const struct cache *cache)
{
    const struct store *store = &cache->store;
    int64_t now = store_steady_time(store);
    int64_t age = now - store->snapshot.taken_at;

    if (store->config.read_only)
        return false;
    if (store->snapshot.status == SNAPSHOT_BROKEN)
        return true;
    if (store->snapshot.status != SNAPSHOT_WORKING)
        return age >= RETRY_TIME + (int64_t)store->index.count * RETRY_TIME_PER_NODE;

    uint64_t lag = snapshot_lag(store);
    return lag && (lag >= journal_stride(cache) || age >= 10 * commit_interval(cache) ||
                   (now >= snapshot_deadline(cache) && cache_is_idle(cache)) ||
                   (store_trim_awaits_snapshot(store) && !store->journal.compaction.last));
}

/* A commit takes time, and has to be over when the interval is. */
int64_t commit_deadline(const struct cache *cache)
{
    int64_t changed_at = cache->store.journal.changed_at;
    int64_t interval = commit_interval(cache);

    return changed_at ? changed_at + interval - MIN(interval / 2, 3 * SECOND) : INT64_MAX;
}

bool commit_is_due(const struct cache *cache)
{
    return uncommitted_bytes(&cache->store.journal) > journal_stride(cache) ||
           store_steady_time(&cache->store) >= commit_deadline(cache);
}
