/* The two background threads. */
#include <signal.h>

#include "cache/cache.h"
#include "store/commit.h"

#define TICK (100 * MILLISECOND)
#define SETTLING_TIME (3 * SECOND) /* long enough after the last request for idle work to start */

void upkeep_init(struct upkeep *upkeep)
{
    condition_init(&upkeep->chores_wanted);
    condition_init(&upkeep->slow_job_wanted);
}

void upkeep_destroy(struct upkeep *upkeep)
{
    pthread_cond_destroy(&upkeep->chores_wanted);
    pthread_cond_destroy(&upkeep->slow_job_wanted);
}

static int do_a_chore(struct cache *cache)
{
    struct store *store = &cache->store;

    if (store->config.read_only)
        return 0;
    while (store->turn_waiters)
        store_wait(store, &store->turn_ended);
    store_take_turn(store);
    int result = chore_in_background(cache);
    store_end_turn(store);
    return result;
}

static bool do_a_slow_job(struct cache *cache)
{
    if (!snapshot_is_due(cache))
        return load_warm(cache);
    snapshot_update(&cache->store);
    upkeep_nudge(cache, true);
    return true;
}

/* Could any chore come due through time alone, other than a commit? */
static bool needs_ticks(const struct cache *cache)
{
    const struct store *store = &cache->store;
    const struct config *config = &store->config;

    return !config->read_only &&
           (store->journal.deletes || cache->eviction.rest || config->once_ttl ||
            config->object_ttl || config->cluster_ttl ||
            store->snapshot.status != SNAPSHOT_WORKING ||
            store_steady_time(store) - cache->upkeep.active_at < SETTLING_TIME);
}

/* Or until the last commit or snapshot is due. */
static void sleep_until_changed(struct cache *cache)
{
    struct store *store = &cache->store;
    int64_t due = MIN(commit_deadline(cache), snapshot_deadline(cache));

    if (store->config.read_only || due == INT64_MAX)
        store_wait(store, &cache->upkeep.chores_wanted);
    else
        store_wait_for(store, &cache->upkeep.chores_wanted,
                       MAX(due - store_steady_time(store), TICK));
}

static void doze(struct cache *cache, bool after_error)
{
    struct upkeep *upkeep = &cache->upkeep;

    if (snapshot_is_due(cache))
        pthread_cond_signal(&upkeep->slow_job_wanted);
    upkeep->asleep = !after_error;
    upkeep->awaits_change = !after_error && !needs_ticks(cache);
    if (upkeep->awaits_change)
        sleep_until_changed(cache);
    else
        store_wait_for(&cache->store, &upkeep->chores_wanted, after_error ? SECOND : TICK);
    upkeep->asleep = false;
}

static void *chore_thread(void *context)
{
    struct cache *cache = context;

    store_enter_background();
    store_lock(&cache->store);
    while (!cache->upkeep.stopping) {
        int result = do_a_chore(cache);

        if (result <= 0 && !cache->upkeep.stopping)
            doze(cache, result < 0);
        else
            store_let_others_in(&cache->store);
    }
    store_unlock(&cache->store);
    return NULL;
}

static void *slow_thread(void *context)
{
    struct cache *cache = context;

    store_enter_background();
    store_lock(&cache->store);
    while (!cache->upkeep.stopping)
        if (!do_a_slow_job(cache))
            store_wait(&cache->store, &cache->upkeep.slow_job_wanted);
    store_unlock(&cache->store);
    return NULL;
}

void upkeep_nudge(struct cache *cache, bool now)
{
    struct upkeep *upkeep = &cache->upkeep;
    const struct store *store = &cache->store;

    if (!upkeep->asleep)
        return;
    if (now || (upkeep->awaits_change && !store->config.read_only &&
                (store->journal.changed_at || store->heat_changed))) {
        upkeep->asleep = false;
        pthread_cond_signal(&upkeep->chores_wanted);
    }
}

int upkeep_start(struct cache *cache)
{
    static void *(*const bodies[])(void *) = {chore_thread, slow_thread};
    static const char *const names[] = {"ucfs-chores", "ucfs-snapshot"};
    struct upkeep *upkeep = &cache->upkeep;
    sigset_t all, callers;
    int err = 0;

    /* The program's signals are not for our threads. */
    sigfillset(&all);
    sigdelset(&all, SIGSEGV);
    sigdelset(&all, SIGBUS);
    pthread_sigmask(SIG_SETMASK, &all, &callers);
    for (size_t i = 0; !err && i < COUNT_OF(bodies); i++) {
        err = pthread_create(&upkeep->threads[i], NULL, bodies[i], cache);
        if (!err)
            pthread_setname_np(upkeep->threads[upkeep->thread_count++], names[i]);
    }
    pthread_sigmask(SIG_SETMASK, &callers, NULL);
    return -err;
}

void upkeep_stop(struct cache *cache)
{
    struct upkeep *upkeep = &cache->upkeep;

    store_lock(&cache->store);
    upkeep->stopping = true;
    pthread_cond_signal(&upkeep->chores_wanted);
    pthread_cond_signal(&upkeep->slow_job_wanted);
    store_unlock(&cache->store);
    while (upkeep->thread_count)
        pthread_join(upkeep->threads[--upkeep->thread_count], NULL);
}

void upkeep_run(struct cache *cache)
{
    while (do_a_chore(cache) > 0 || do_a_slow_job(cache))
        continue;
}

/* Whoever pins a file and syncs expects both copies to be there. */
static void finish_mirrors(struct cache *cache)
{
    struct map *unmirrored = &cache->store.unmirrored;
    int result = 1;

    while (result > 0 && unmirrored->count) {
        result = mirror_step(cache);
        if (!result)
            result = chore_for_caller(cache, 0);
    }
    if (unmirrored->count)
        tree_miss_copy(&cache->store, map_next(unmirrored, NULL)->key);
}

int upkeep_sync(struct cache *cache, bool closing)
{
    struct store *store = &cache->store;

    if (store->config.read_only)
        return 0;
    store_take_turn(store);
    finish_mirrors(cache);

    int err = store->journal.changed_at || heat_is_worth_a_commit(cache) ? cache_commit(cache) : 0;
    if (closing && !err) {
        snapshot_update(store);
        err = store_can_trim(store) ? cache_commit(cache) : 0;
    }
    if (closing && !err)
        err = store_stamp(store, true);
    store_end_turn(store);
    upkeep_nudge(cache, true);
    return err;
}
