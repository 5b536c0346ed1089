/*
 * Keeping room, and keeping promises. There is one list of chores (chores.c). A background thread
 * works through it ahead of need; a caller that finds no room works through the same list itself.
 * A second thread takes the slow jobs that need no turn: snapshots and warming.
 */
#ifndef UCFS_CACHE_UPKEEP_H
#define UCFS_CACHE_UPKEEP_H

#include <pthread.h>

#include "store/space.h"

struct cache;

struct upkeep {
    uint64_t capacity, promise_limit; /* as last measured */
    uint64_t high_water; /* the most bytes of records that were admitted without the reserve */
    bool gated;          /* a commit is trying to catch up with the writers */

    /* Cleaning that gains nothing stops until more records have died. */
    unsigned cleanings;
    int64_t trial_began_at;
    uint64_t clean_after;

    size_t mirror_cursor; /* in store.unmirrored */

    uint64_t activity;           /* a sum of counters, to tell when nothing happens */
    int64_t active_at, faded_at; /* steady time */

    pthread_t threads[2];
    unsigned thread_count;
    pthread_cond_t chores_wanted, slow_job_wanted;
    bool asleep, awaits_change, stopping;
};

/* ---- Room (room.c) ---- */

/* Once the store is open. */
void room_init(struct cache *cache);

/*
 * Every change calls this first, and does not wait again before it is made. With no `growth` it
 * does not fail for lack of space unless the next commit would. May wait.
 */
int room_make(struct cache *cache, uint32_t growth);

/*
 * The same, for callers that the kernel makes hold a directory's lock, which reclaiming needs too.
 * They may go a little past the limit instead of waiting for evictions.
 */
int room_make_for_name(struct cache *cache, uint32_t growth);

/* Would room_make() return at once? */
bool room_is_ready(struct cache *cache, uint32_t growth);

/* ---- Chores (chores.c). These need the turn, and may wait. ---- */

struct space upkeep_measure(struct cache *cache);

/*
 * Each does one, and returns 1; or 0 if none is needed; or an error. `shortfall` is how far past
 * the limit the caller's change would go.
 */
int chore_for_caller(struct cache *cache, uint64_t shortfall);
int chore_in_background(struct cache *cache);

bool chores_are_due(struct cache *cache, const struct space *space);

/* Copies some protected pieces that lack a second copy (mirror.c). */
int mirror_step(struct cache *cache);

/* Finds the files that a failed device has taken, or left with one copy. */
void mirror_survey(struct cache *cache);

/* ---- Commits (checkpoint.c) ---- */

bool cache_is_idle(const struct cache *cache);
bool commit_is_due(const struct cache *cache);
int64_t commit_deadline(const struct cache *cache); /* steady time; INT64_MAX if nothing changed */
bool heat_is_worth_a_commit(const struct cache *cache);
bool snapshot_is_due(const struct cache *cache);
int64_t snapshot_deadline(const struct cache *cache); /* on an idle volume; or INT64_MAX */
bool snapshot_is_far_behind(const struct cache *cache);

/* How many queued blocks are worth a write. */
size_t journal_spill_blocks(const struct store *store);

/* Is the journal so far ahead of the disk or the snapshot that changes should wait? */
bool journal_is_far_ahead(const struct cache *cache);

/* These two need the turn, and may wait. One writes a run of drafts; the other, all and commits. */
int cache_write_back(struct cache *cache);
int cache_commit(struct cache *cache);

/* ---- Threads (upkeep.c) ---- */

void upkeep_init(struct upkeep *upkeep);
void upkeep_destroy(struct upkeep *upkeep);

/* These two are called without the lock. */
int upkeep_start(struct cache *cache);
void upkeep_stop(struct cache *cache);

/* Wakes the background thread, if it has work now or will have a deadline. */
void upkeep_nudge(struct cache *cache, bool now);

/* Does what both threads would. May wait. */
void upkeep_run(struct cache *cache);

/* Commits, if anything changed. With `closing`, also leaves a snapshot and a clean anchor. */
int upkeep_sync(struct cache *cache, bool closing);

#endif
