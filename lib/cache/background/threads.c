/* The background threads. */
#include <signal.h>

#include "cache/background/private.h"

#define TICK (100 * MILLISECOND)
#define SETTLING_TIME (3 * SECOND) /* long enough after the last request for idle work to start */

void background_init(struct background *background)
{
    condition_init(&background->task_wanted);
    condition_init(&background->slow_job_wanted);
}

void background_destroy(struct background *background)
{
    pthread_cond_destroy(&background->task_wanted);
    pthread_cond_destroy(&background->slow_job_wanted);
}

static void wake(struct background *background)
{
    if (!background->asleep)
        return;
    background->asleep = false;
    pthread_cond_signal(&background->task_wanted);
}

void background_note_change(struct background *background)
{
    const struct store *store = background->store;

    if (background->awaits_change && !store->env.config.read_only &&
        (store->env.dirty_since || store->clusters.heat_changed || shadow_wants_commit(store)))
        wake(background);
}

void background_note_space(struct background *background, const struct space *space)
{
    if (background->asleep && tasks_are_due(background, space))
        wake(background);
}

static int do_a_task(struct background *background)
{
    struct store *store = background->store;

    if (store->env.config.read_only)
        return 0;
    write_lock_last(&store->env);
    int result = task_ahead_of_need(background);
    write_unlock(&store->env);
    return result;
}

static bool do_a_slow_job(struct background *background)
{
    if (!snapshot_is_due(background))
        return load_warm(background->loader);
    catalog_update_snapshot(&background->store->catalog);
    wake(background);
    return true;
}

/* Could any task come due through time alone, other than a commit? */
static bool needs_ticks(const struct background *background)
{
    const struct store *store = background->store;
    const struct config *config = &store->env.config;

    return !config->read_only &&
           (store->journal.deletes || background->eviction->backoff || config->once_ttl ||
            config->object_ttl || config->cluster_ttl ||
            store->snapshot.status != SNAPSHOT_WORKING ||
            env_steady_time(&store->env) - background->active_at < SETTLING_TIME);
}

/* Or until the last commit or snapshot is due. */
static void sleep_until_changed(struct background *background)
{
    struct store *store = background->store;
    int64_t due = MIN(commit_deadline(store), snapshot_deadline(store));

    if (store->env.config.read_only || due == INT64_MAX)
        env_wait(&store->env, &background->task_wanted);
    else
        env_wait_for(&store->env, &background->task_wanted,
                     MAX(due - env_steady_time(&store->env), TICK));
}

static void go_to_sleep(struct background *background, bool after_error)
{
    if (snapshot_is_due(background))
        pthread_cond_signal(&background->slow_job_wanted);
    background->asleep = !after_error;
    background->awaits_change = !after_error && !needs_ticks(background);
    if (background->awaits_change)
        sleep_until_changed(background);
    else
        env_wait_for(&background->store->env, &background->task_wanted,
                     after_error ? SECOND : TICK);
    background->asleep = false;
}

static void *task_thread(void *context)
{
    struct background *background = context;
    struct store *store = background->store;

    env_enter_background();
    env_lock(&store->env);
    while (!background->stopping) {
        int result = do_a_task(background);

        if (result <= 0 && !background->stopping)
            go_to_sleep(background, result < 0);
        else
            env_yield(&store->env);
    }
    env_unlock(&store->env);
    return NULL;
}

static void *slow_thread(void *context)
{
    struct background *background = context;
    struct store *store = background->store;

    env_enter_background();
    env_lock(&store->env);
    while (!background->stopping)
        if (!do_a_slow_job(background))
            env_wait(&store->env, &background->slow_job_wanted);
    env_unlock(&store->env);
    return NULL;
}

static void *reading_thread(void *context)
{
    struct background *background = context;
    struct store *store = background->store;

    env_enter_background();
    env_lock(&store->env);
    for (unsigned device = background->reading_threads++; !background->stopping;)
        if (!readahead_step(background->readahead, device))
            readahead_sleep(background->readahead, device);
    env_unlock(&store->env);
    return NULL;
}

static int start_thread(struct background *background, void *(*body)(void *), const char *name)
{
    int err =
        pthread_create(&background->threads[background->thread_count], NULL, body, background);

    if (!err)
        pthread_setname_np(background->threads[background->thread_count++], name);
    return err;
}

static int start_threads(struct background *background)
{
    sigset_t all, callers;

    /* The program's signals are not for our threads, but its handlers must see their faults. */
    sigfillset(&all);
    sigdelset(&all, SIGSEGV);
    sigdelset(&all, SIGBUS);
    sigdelset(&all, SIGFPE);
    sigdelset(&all, SIGILL);
    sigdelset(&all, SIGTRAP);
    sigdelset(&all, SIGSYS);
    pthread_sigmask(SIG_SETMASK, &all, &callers);

    int err = start_thread(background, task_thread, "ucfs-background");
    if (!err)
        err = start_thread(background, slow_thread, "ucfs-snapshot");
    for (unsigned i = 0; !err && i < background->store->members.count; i++)
        err = start_thread(background, reading_thread, "ucfs-readahead");
    pthread_sigmask(SIG_SETMASK, &callers, NULL);
    return -err;
}

int background_start(struct background *background)
{
    const struct env *env = &background->store->env;

    background->active_at = env_steady_time(env);
    background->faded_at = background->active_at;
    return env->threadless ? 0 : start_threads(background);
}

void background_stop(struct background *background)
{
    struct store *store = background->store;

    env_lock(&store->env);
    background->stopping = true;
    pthread_cond_signal(&background->task_wanted);
    pthread_cond_signal(&background->slow_job_wanted);
    readahead_wake_all(background->readahead);
    env_unlock(&store->env);
    while (background->thread_count)
        pthread_join(background->threads[--background->thread_count], NULL);
}

void background_run(struct background *background)
{
    for (unsigned device = 0; device < background->store->members.count; device++)
        while (readahead_step(background->readahead, device))
            continue;
    while (do_a_task(background) > 0 || do_a_slow_job(background))
        continue;
}

/* Whoever pins a file and syncs expects both copies to be there. */
static void finish_mirrors(struct background *background)
{
    struct store *store = background->store;
    const struct map *unmirrored = &store->tree.unmirrored;
    int result = 1;

    while (result > 0 && unmirrored->count) {
        result = mirror_step(background->placement);
        if (!result)
            result = background_task_for_caller(background, 0);
    }
    if (unmirrored->count)
        tree_miss_copy(&store->tree, map_next(unmirrored, NULL)->key);
}

int background_sync(struct background *background, bool closing)
{
    struct store *store = background->store;

    if (store->env.config.read_only)
        return 0;
    write_lock(&store->env);
    finish_mirrors(background);

    int err = store->env.dirty_since || heat_is_worth_a_commit(store) ? checkpoint(background) : 0;
    if (closing && !err) {
        catalog_update_snapshot(&store->catalog);
        err = store_can_trim(store) ? checkpoint(background) : 0;
    }
    if (closing && !err)
        err = store_rewrite_anchor(store, true);
    write_unlock(&store->env);
    wake(background);
    return err;
}
