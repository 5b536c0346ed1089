/* When commits and snapshots are due. */
#include "cache/background/private.h"

#define JOURNAL_SPILL_BLOCKS 128
#define IDLE_TIME (2 * SECOND)
#define RETRY_TIME (30 * SECOND)
#define RETRY_TIME_PER_NODE (MILLISECOND / 10) /* a rebuild reads the whole journal */

bool heat_is_worth_a_commit(const struct store *store)
{
    struct space space = space_measure(&store->accounting);

    return store->clusters.heat_changed && !space_is_critical(&space);
}

/* This much journal makes a commit, and then a snapshot, due: it bounds replay and the catalog. */
static uint64_t journal_threshold(const struct store *store)
{
    return MAX(MIN(MAX(store->env.config.mem / 4, 2 * MIB), 8 * MIB), store->index.count);
}

/* The same for the shadow's log: it bounds the RAM that that takes, and a successor's work. */
static uint64_t shadow_threshold(const struct store *store)
{
    return MIN(MAX(store->env.config.mem / 16, 2 * MIB), 16 * MIB);
}

static uint64_t uncommitted_bytes(const struct journal *journal)
{
    return (journal->begun_block - journal->committed_block) * BLOCK_BYTES;
}

bool snapshot_is_far_behind(const struct store *store)
{
    return store->snapshot.status == SNAPSHOT_WORKING &&
           store->journal.committed_block - store->snapshot.block >
               5 * journal_threshold(store) / 2 / BLOCK_BYTES;
}

size_t journal_spill_blocks(const struct store *store)
{
    return MIN(JOURNAL_SPILL_BLOCKS, store->env.super.cluster_size / BLOCK_BYTES);
}

bool background_is_behind(const struct background *background)
{
    const struct store *store = background->store;
    const struct journal *journal = &store->journal;

    if (background->catching_up)
        return true;
    if (store->members.flush_failed)
        return journal->queued * BLOCK_BYTES > journal_threshold(store);
    return journal->queued > 4 * journal_spill_blocks(store) ||
           uncommitted_bytes(journal) > 2 * journal_threshold(store) ||
           shadow_growth(&store->env.shadow) > 2 * shadow_threshold(store) ||
           snapshot_is_far_behind(store);
}

bool volume_is_idle(const struct background *background)
{
    return env_steady_time(&background->store->env) - background->active_at >= IDLE_TIME;
}

static int64_t commit_interval(const struct store *store)
{
    return (int64_t)store->env.config.commit * SECOND;
}

int64_t snapshot_deadline(const struct store *store)
{
    return snapshot_lag(&store->snapshot) ? store->snapshot.taken_at + commit_interval(store)
                                          : INT64_MAX;
}

bool snapshot_is_due(const struct background *background)
{
    const struct store *store = background->store;
    int64_t now = env_steady_time(&store->env);
    int64_t age = now - store->snapshot.taken_at;

    if (store->env.config.read_only)
        return false;
    if (store->snapshot.status == SNAPSHOT_BROKEN && !store->catalog.unreadable)
        return true;
    if (store->snapshot.status != SNAPSHOT_WORKING)
        return age >= RETRY_TIME + (int64_t)store->index.count * RETRY_TIME_PER_NODE;

    uint64_t lag = snapshot_lag(&store->snapshot);
    return lag && (lag >= journal_threshold(store) || age >= 10 * commit_interval(store) ||
                   (now >= snapshot_deadline(store) && volume_is_idle(background)) ||
                   (store_trim_awaits_snapshot(store) && !store->journal.compaction.last));
}

/* A commit takes time, and has to be over when the interval is. */
int64_t commit_deadline(const struct store *store)
{
    int64_t since = store->env.dirty_since;
    int64_t interval = commit_interval(store);

    return since ? since + interval - MIN(interval / 2, 3 * SECOND) : INT64_MAX;
}

bool shadow_wants_commit(const struct store *store)
{
    return shadow_growth(&store->env.shadow) > shadow_threshold(store);
}

bool commit_is_due(const struct store *store)
{
    return uncommitted_bytes(&store->journal) > journal_threshold(store) ||
           shadow_wants_commit(store) || env_steady_time(&store->env) >= commit_deadline(store);
}
