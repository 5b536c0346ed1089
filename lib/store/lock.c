/*
 * The store's lock, and the turn. Requests come first: a background thread steps aside for any that
 * wants the lock, so its work falls into the gaps, above all those in which requests wait for a
 * disk. While a request is asleep, perhaps waiting for that very work, it competes as an equal.
 */
#include "store/store.h"

/* In nanoseconds. */
#define SLICE_TIME 20000 /* of background work between asides, so that it cannot starve */
#define SPIN_TIME 40000  /* outlasts most slices */
#define ASIDE_TIME 50000

/* A thread woken from store_wait() cannot say that it is waiting, so it gets a gap this often. */
#define BLIND_TIME MILLISECOND

#define ASIDES_MAX 2 /* in a row; then a background thread queues like any other */

static _Thread_local bool in_background;
static _Thread_local int64_t slice_began;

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

static bool gives_way(const struct store *store)
{
    return in_background && !store->sleepers;
}

static bool lock_in_a_gap(struct store *store)
{
    for (unsigned tries = 0; tries < ASIDES_MAX && gives_way(store); tries++) {
        stand_aside();
        if (!store->lock_waiters && pthread_mutex_trylock(&store->lock) == 0)
            return true;
    }
    return false;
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
    if (!lock_in_a_gap(store)) {
        store->lock_waiters++;
        if (!spin_for_lock(store))
            pthread_mutex_lock(&store->lock);
        store->lock_waiters--;
    }
    if (in_background)
        slice_began = real_time();
}

static bool others_want_in(const struct store *store)
{
    if (!in_background || (!store->lock_waiters && !store->sleepers))
        return store->lock_waiters;
    return real_time() - slice_began > (store->lock_waiters ? SLICE_TIME : BLIND_TIME);
}

void store_let_others_in(struct store *store)
{
    if (!others_want_in(store))
        return;

    bool blind = in_background && !store->lock_waiters;
    store_unlock(store);
    if (blind)
        stand_aside();
    /* The mutex is not fair: taken again at once, it would seldom change hands. */
    for (int64_t deadline = real_time() + SPIN_TIME;
         !gives_way(store) && store->lock_waiters && real_time() < deadline;)
        continue;
    store_lock_contended(store);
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
    store->sleepers += !in_background;
    pthread_cond_wait(condition, &store->lock);
    store->sleepers -= !in_background;
}

void store_wait_for(struct store *store, pthread_cond_t *condition, int64_t nanoseconds)
{
    int64_t until = real_time() + nanoseconds;

    announce_blocking(store);
    store->sleepers += !in_background;
    pthread_cond_timedwait(condition, &store->lock,
                           &(struct timespec){until / SECOND, until % SECOND});
    store->sleepers -= !in_background;
}

void store_sleep(struct store *store, int64_t nanoseconds)
{
    store->sleepers += !in_background;
    store_unlock_to_block(store);
    nanosleep(&(struct timespec){.tv_nsec = nanoseconds}, NULL);
    store_lock(store);
    store->sleepers -= !in_background;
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
