/*
 * The lock, and the write lock. Requests come first: a background thread steps aside for any that
 * wants the lock, so its work falls into the gaps, above all those in which requests wait for a
 * disk. While a request is asleep, perhaps waiting for that very work, it competes as an equal.
 */
#include "store/env/private.h"

/* In nanoseconds. */
#define SLICE_TIME 20000 /* of background work between pauses, so that it cannot starve */
#define SPIN_TIME 40000  /* outlasts most slices */
#define PAUSE_TIME 50000

/* A thread woken from env_wait() cannot say that it is waiting, so it gets a gap this often. */
#define SLEEPER_GAP_TIME MILLISECOND

#define PAUSES_MAX 2 /* in a row; then a background thread queues like any other */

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

void locks_init(struct env *env)
{
    pthread_mutexattr_t attributes;

    pthread_mutexattr_init(&attributes);
    pthread_mutexattr_settype(&attributes, PTHREAD_MUTEX_ADAPTIVE_NP);
    pthread_mutex_init(&env->lock, &attributes);
    pthread_mutexattr_destroy(&attributes);
    condition_init(&env->write_unlocked);
}

void locks_destroy(struct env *env)
{
    pthread_cond_destroy(&env->write_unlocked);
    pthread_mutex_destroy(&env->lock);
}

void env_enter_background(void)
{
    in_background = true;
}

static int64_t real_time(void)
{
    return system_clock.steady(&system_clock);
}

static void pause_briefly(void)
{
    nanosleep(&(struct timespec){.tv_nsec = PAUSE_TIME}, NULL);
}

static bool gives_way(const struct env *env)
{
    return in_background && !env->sleepers;
}

static bool lock_in_a_gap(struct env *env)
{
    for (unsigned tries = 0; tries < PAUSES_MAX && gives_way(env); tries++) {
        pause_briefly();
        if (!env->lock_waiters && pthread_mutex_trylock(&env->lock) == 0)
            return true;
    }
    return false;
}

/* Going to sleep and being woken takes longer than the lock is usually held. */
static bool spin_for_lock(struct env *env)
{
    for (int64_t deadline = real_time() + SPIN_TIME; real_time() < deadline;)
        if (pthread_mutex_trylock(&env->lock) == 0)
            return true;
    return false;
}

void env_lock_contended(struct env *env)
{
    if (!lock_in_a_gap(env)) {
        env->lock_waiters++;
        if (!spin_for_lock(env))
            pthread_mutex_lock(&env->lock);
        env->lock_waiters--;
    }
    if (in_background)
        slice_began = real_time();
}

static bool others_want_in(const struct env *env)
{
    if (!in_background || (!env->lock_waiters && !env->sleepers))
        return env->lock_waiters;
    return real_time() - slice_began > (env->lock_waiters ? SLICE_TIME : SLEEPER_GAP_TIME);
}

void env_yield(struct env *env)
{
    if (!others_want_in(env))
        return;

    bool for_sleeper = in_background && !env->lock_waiters;
    env_unlock(env);
    if (for_sleeper)
        pause_briefly();
    /* The mutex is not fair: taken again at once, it would seldom change hands. */
    for (int64_t deadline = real_time() + SPIN_TIME;
         !gives_way(env) && env->lock_waiters && real_time() < deadline;)
        continue;
    env_lock_contended(env);
}

static void announce_blocking(const struct env *env)
{
    if (env->hooks.blocking)
        env->hooks.blocking(env->hooks.context);
}

void env_unlock_to_block(struct env *env)
{
    env_unlock(env);
    announce_blocking(env);
}

void env_wait(struct env *env, pthread_cond_t *condition)
{
    shadow_publish(&env->shadow);
    announce_blocking(env);
    env->sleepers += !in_background;
    pthread_cond_wait(condition, &env->lock);
    env->sleepers -= !in_background;
}

void env_wait_for(struct env *env, pthread_cond_t *condition, int64_t nanoseconds)
{
    int64_t until = real_time() + nanoseconds;

    shadow_publish(&env->shadow);
    announce_blocking(env);
    env->sleepers += !in_background;
    pthread_cond_timedwait(condition, &env->lock,
                           &(struct timespec){until / SECOND, until % SECOND});
    env->sleepers -= !in_background;
}

void env_sleep(struct env *env, int64_t nanoseconds)
{
    env->sleepers += !in_background;
    env_unlock_to_block(env);
    nanosleep(&(struct timespec){.tv_nsec = nanoseconds}, NULL);
    env_lock(env);
    env->sleepers -= !in_background;
}

void write_lock(struct env *env)
{
    env->write_lock_waiters++;
    while (env->write_locked)
        env_wait(env, &env->write_unlocked);
    env->write_lock_waiters--;
    env->write_locked = true;
}

void write_unlock(struct env *env)
{
    ASSERT(env->write_locked);
    env->write_locked = false;
    pthread_cond_broadcast(&env->write_unlocked);
}

void write_lock_last(struct env *env)
{
    while (env->write_lock_waiters)
        env_wait(env, &env->write_unlocked);
    write_lock(env);
}

bool write_lock_or_wait(struct env *env)
{
    if (env->write_locked) {
        env_wait(env, &env->write_unlocked);
        return false;
    }
    write_lock(env);
    return true;
}

void write_lock_note_progress(struct env *env)
{
    ASSERT(env->write_locked);
    pthread_cond_broadcast(&env->write_unlocked);
}
