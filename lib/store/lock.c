/*
 * The store's lock, and the turn. Requests come first: the background threads never queue for the
 * lock, and step aside for anyone who does. So their work falls into the gaps, above all those in
 * which requests wait for a disk.
 */
#include "store/store.h"

#define SPIN_TIME 30000  /* nanoseconds: most steps of background work end sooner */
#define ASIDE_TIME 50000 /* nanoseconds */
#define ASIDES_MAX 4     /* in a row; then a background thread queues like any other */

static _Thread_local bool in_background;

void condition_init(pthread_cond_t *condition)
{
    pthread_condattr_t attributes;

    pthread_condattr_init(&attributes);
    pthread_condattr_setclock(&attributes, CLOCK_MONOTONIC);
    pthread_cond_init(condition, &attributes);
    pthread_condattr_destroy(&attributes);
}

void store_init_lock(struct store *store)
{
    pthread_mutexattr_t attributes;

    pthread_mutexattr_init(&attributes);
    pthread_mutexattr_settype(&attributes, PTHREAD_MUTEX_ADAPTIVE_NP);
    pthread_mutex_init(&store->lock, &attributes);
    pthread_mutexattr_destroy(&attributes);
    condition_init(&store->turn_ended);
    condition_init(&store->read_ended);
}

void store_destroy_lock(struct store *store)
{
    pthread_cond_destroy(&store->turn_ended);
    pthread_cond_destroy(&store->read_ended);
    pthread_mutex_destroy(&store->lock);
}

void store_enter_background(void)
{
    in_background = true;
}

static int64_t real_time(void)
{
    return system_clock.steady(&system_clock);
}

static void stand_aside(void)
{
    nanosleep(&(struct timespec){.tv_nsec = ASIDE_TIME}, NULL);
}

static void lock_in_a_gap(struct store *store)
{
    for (unsigned tries = 0; tries < ASIDES_MAX; tries++) {
        stand_aside();
        if (!store->lock_waiters && pthread_mutex_trylock(&store->lock) == 0)
            return;
    }
    pthread_mutex_lock(&store->lock);
}

/* Going to sleep and being woken takes longer than the lock is usually held. */
static bool spin_for_lock(struct store *store)
{
    for (int64_t deadline = real_time() + SPIN_TIME; real_time() < deadline;)
        if (pthread_mutex_trylock(&store->lock) == 0)
            return true;
    return false;
}

void store_lock_contended(struct store *store)
{
    if (in_background) {
        lock_in_a_gap(store);
        return;
    }
    store->lock_waiters++;
    if (!spin_for_lock(store))
        pthread_mutex_lock(&store->lock);
    store->lock_waiters--;
}

void store_let_others_in(struct store *store)
{
    if (!store->lock_waiters)
        return;
    store_unlock(store);
    if (in_background) {
        lock_in_a_gap(store);
        return;
    }
    /* The mutex is not fair: taken again at once, it would seldom change hands. */
    for (int64_t deadline = real_time() + SPIN_TIME; store->lock_waiters && real_time() < deadline;)
        continue;
    store_lock(store);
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

void store_wait(struct store *store, pthread_cond_t *condition)
{
    announce_blocking(store);
    pthread_cond_wait(condition, &store->lock);
}

void store_wait_for(struct store *store, pthread_cond_t *condition, int64_t nanoseconds)
{
    int64_t until = real_time() + nanoseconds;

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
