/*
 * Decides when to write back, commit, compact, clean, evict and take a snapshot.
 *
 * Owns: two threads. One works through a list of tasks (tasks.c) ahead of need; a caller that finds
 * no room works through the same list itself. The other takes the slow jobs that need no write
 * lock: snapshots and warming. And one more for each device, which reads ahead.
 * Promises: while the devices work, a change is committed within commit=, and an urgent delete is
 * durable within two seconds. The threads sleep unless time alone could bring a task due.
 * Guarded by: the lock.
 */
#ifndef UCFS_CACHE_BACKGROUND_H
#define UCFS_CACHE_BACKGROUND_H

#include "cache/evict/evict.h"
#include "cache/readahead/readahead.h"
#include "store/store.h"

struct background {
    struct store *store;
    struct ram *ram;
    struct loader *loader;
    struct readahead *readahead;
    const struct dirty *dirty;
    struct placement *placement;
    struct eviction *eviction;

    bool catching_up; /* a commit is trying to, with the writers */

    /* Cleaning that gains nothing stops until more records have died. */
    unsigned cleanings;
    int64_t trial_began_at;
    uint64_t clean_after;

    uint64_t activity;           /* a sum of counters, to tell when nothing happens */
    int64_t active_at, faded_at; /* steady time */

    pthread_t threads[2 + UCFS_DEVICES_MAX];
    unsigned thread_count;
    unsigned reading_threads; /* that have taken their device */
    pthread_cond_t task_wanted, slow_job_wanted;
    bool asleep, awaits_change, stopping;
};

/* These four are called without the lock. A threadless volume starts no threads. */
void background_init(struct background *background);
void background_destroy(struct background *background);
int background_start(struct background *background);
void background_stop(struct background *background);

/* Wakes the thread, if it has gone to sleep without the deadline that it would now have. */
void background_note_change(struct background *background);

/* Wakes it if it has work now. */
void background_note_space(struct background *background, const struct space *space);

/* Are commits or snapshots so far behind that changes should wait? */
bool background_is_behind(const struct background *background);

/* The rest may wait. */

/*
 * Does one task for a caller that has found no room, and returns 1; or 0 if none would help; or an
 * error. `shortfall` is how far past the limit its change would go. Needs the write lock.
 */
int background_task_for_caller(struct background *background, uint64_t shortfall);

/* These two take the write lock themselves. This one does all that the threads would. */
void background_run(struct background *background);

/* Commits, if anything changed. With `closing`, also leaves a snapshot and a clean anchor. */
int background_sync(struct background *background, bool closing);

#endif
