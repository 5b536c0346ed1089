#include "store/store.h"

#include "store/recover.h"
#include "store/writer.h"

void condition_init(pthread_cond_t *condition)
{
    pthread_condattr_t attributes;

    pthread_condattr_init(&attributes);
    pthread_condattr_setclock(&attributes, CLOCK_MONOTONIC);
    pthread_cond_init(condition, &attributes);
    pthread_condattr_destroy(&attributes);
}

static void init_lock(struct store *store)
{
    pthread_mutexattr_t attributes;

    /* It is held for microseconds, so a short spin beats sleeping. */
    pthread_mutexattr_init(&attributes);
    pthread_mutexattr_settype(&attributes, PTHREAD_MUTEX_ADAPTIVE_NP);
    pthread_mutex_init(&store->lock, &attributes);
    pthread_mutexattr_destroy(&attributes);
    condition_init(&store->turn_ended);
    condition_init(&store->read_ended);
}

int store_open(struct store *store, struct device **devices, size_t count, struct ucfs_error *error)
{
    init_lock(store);
    list_init(&store->staged);
    index_init(&store->index);
    journal_init(&store->journal);
    snapshot_init(&store->snapshot);
    store->opened = store_wall_seconds(store);

    int err = members_assemble(store, devices, count, error);
    if (err)
        return err;
    store->piece_bytes = piece_bytes(&store->super);
    buffers_init(&store->buffers, store->super.cluster_size);

    store_lock(store);
    store_take_turn(store);
    err = store_recover(store, error);
    store_end_turn(store);
    store_unlock(store);
    return err;
}

void store_destroy(struct store *store)
{
    writer_destroy(store);
    snapshot_destroy(&store->snapshot);
    journal_destroy(&store->journal);
    catalog_destroy(&store->catalog);
    index_destroy(&store->index);
    buffers_destroy(&store->buffers);
    vector_free(&store->emptied);
    vector_free(&store->hot);
    map_clear(&store->unmirrored);
    members_destroy(store);
    pthread_cond_destroy(&store->turn_ended);
    pthread_cond_destroy(&store->read_ended);
    pthread_mutex_destroy(&store->lock);
}

static void announce_blocking(const struct store *store)
{
    if (store->hooks.blocking)
        store->hooks.blocking(store->hooks.context);
}

void store_unlock_to_block(struct store *store)
{
    store_unlock(store);
    announce_blocking(store);
}

void store_let_others_in(struct store *store)
{
    if (!store->lock_waiters)
        return;
    /* The mutex is not fair: taken again at once, it would seldom change hands. */
    store_unlock(store);
    for (int spins = 0; store->lock_waiters && spins < 64; spins++)
        sched_yield();
    store_lock(store);
}

void store_wait(struct store *store, pthread_cond_t *condition)
{
    announce_blocking(store);
    pthread_cond_wait(condition, &store->lock);
}

void store_wait_for(struct store *store, pthread_cond_t *condition, int64_t nanoseconds)
{
    int64_t until = system_clock.steady(&system_clock) + nanoseconds;

    announce_blocking(store);
    pthread_cond_timedwait(condition, &store->lock,
                           &(struct timespec){until / SECOND, until % SECOND});
}

void store_take_turn(struct store *store)
{
    store->turn_waiters++;
    while (store->turn_taken)
        store_wait(store, &store->turn_ended);
    store->turn_waiters--;
    store->turn_taken = true;
}

void store_end_turn(struct store *store)
{
    ASSERT(store->turn_taken);
    store->turn_taken = false;
    pthread_cond_broadcast(&store->turn_ended);
}

int64_t store_wall_time(const struct store *store)
{
    int64_t now = store->clock->wall(store->clock);

    return now - now % TIME_GRAIN;
}

uint32_t store_wall_seconds(const struct store *store)
{
    return store->clock->wall(store->clock) / SECOND;
}

int64_t store_steady_time(const struct store *store)
{
    return store->clock->steady(store->clock);
}
