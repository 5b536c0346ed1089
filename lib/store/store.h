/*
 * The store: records on devices, found through an index in RAM, made durable by a journal.
 *
 * Locking. One mutex, `lock`, guards this structure and the layers above it, and every function
 * in these layers is called with it held. It is never held across I/O: a function that says it
 * "may wait" drops it meanwhile, so its caller must look everything up again afterwards.
 *
 * Whatever allocates, writes or frees clusters also holds the *turn*, a flag under the same
 * mutex. The background thread takes it for one step at a time, and so does any caller that needs
 * room. Readers never do.
 *
 * The snapshot has two locks of its own (snapshot.h), which come before `lock`.
 */
#ifndef UCFS_STORE_STORE_H
#define UCFS_STORE_STORE_H

#include <pthread.h>
#include <stdatomic.h>

#include "base/clock.h"
#include "base/report.h"
#include "store/buffers.h"
#include "store/catalog.h"
#include "store/clusters.h"
#include "store/config.h"
#include "store/index.h"
#include "store/journal.h"
#include "store/members.h"
#include "store/snapshot.h"
#include "store/unevictable.h"

struct counters {
#define COUNTER(name, help) uint64_t name;
#define GAUGE COUNTER
#include "store/counters.def"
#undef GAUGE
#undef COUNTER
};

struct store {
    /* Fixed once the store is open, and read without the lock. */
    struct config config;
    struct ucfs_hooks hooks;
    const struct clock *clock;
    struct superblock super; /* of any one member: use only what they share */
    uint32_t piece_bytes;
    uint32_t opened; /* seconds since 1970 */
    bool threadless;

    /* The layer above must forget what it holds of a file whose content is about to go. */
    void (*content_gone)(void *context, uint32_t ino);
    void *content_context;

    pthread_mutex_t lock;
    atomic_uint lock_waiters;
    atomic_uint sleepers; /* requests in store_wait() */
    pthread_cond_t turn_ended, read_ended;
    bool turn_taken;
    unsigned turn_waiters; /* the background thread lets them go first */

    struct member members[UCFS_DEVICES_MAX];
    unsigned member_count;
    struct anchor anchor; /* the last one written */
    uint64_t generation;  /* the last one given out */

    struct index index;
    struct catalog catalog;
    struct journal journal;
    struct snapshot snapshot;
    struct buffers buffers;
    struct unevictable unevictable;

    VECTOR(uint32_t) emptied;     /* clusters that the next commit frees */
    struct list staged;           /* clusters being filled or written: see writer.h */
    uint16_t group;               /* the last group number given out */
    uint64_t promised_bytes;      /* what the layer above has accepted but not yet written */
    uint64_t died_bytes;          /* of records, ever; moving one counts */
    uint64_t directories_emptied; /* ever; making one counts */
    struct map unmirrored;        /* protected inodes that lack a second copy */
    uint64_t outages;             /* reads that found the last device not answering */
    bool in_doubt;     /* the last member failed a flush: no later commit could be trusted */
    bool any_failed;   /* a member has gone offline since the mount */
    bool member_lost;  /* or gained, since the layer above last looked */
    bool heat_changed; /* since the popular clusters were last logged */
    VECTOR(struct hot_entry) hot; /* the popular clusters of the last mount, until warmed */

    struct counters counters;
};

/* Takes the devices, even on failure. Called without the lock, as is store_destroy(). */
int store_open(struct store *store, struct device **devices, size_t count,
               struct ucfs_error *error);
void store_destroy(struct store *store);

/* ---- The lock and the turn (lock.c) ---- */

void store_init_lock(struct store *store);
void store_destroy_lock(struct store *store);
void store_lock_contended(struct store *store);

/* From now on the calling thread gives way to all others. */
void store_enter_background(void);

static inline void store_lock(struct store *store)
{
    if (pthread_mutex_trylock(&store->lock) != 0)
        store_lock_contended(store);
}

static inline void store_unlock(struct store *store)
{
    pthread_mutex_unlock(&store->lock);
}

/* Unlocks before something slow. */
void store_unlock_to_block(struct store *store);

/* For long loops: gives the lock to any thread that is waiting for it. */
void store_let_others_in(struct store *store);

/* The same, for a loop whose steps are too short to be worth a look each. */
static inline void store_pace_sweep(struct store *store, uint32_t step)
{
    if (step % 256 == 0)
        store_let_others_in(store);
}

void store_wait(struct store *store, pthread_cond_t *condition);
void store_wait_for(struct store *store, pthread_cond_t *condition, int64_t nanoseconds);
void store_sleep(struct store *store, int64_t nanoseconds); /* under a second; without the lock */
void condition_init(pthread_cond_t *condition);

/* May wait. */
void store_take_turn(struct store *store);
void store_end_turn(struct store *store);

/* ---- Time and places ---- */

/* For files' times: a multiple of TIME_GRAIN. */
int64_t store_wall_time(const struct store *store);
uint32_t store_wall_seconds(const struct store *store);
int64_t store_steady_time(const struct store *store);

static inline struct member *member_of(struct store *store, uint32_t id)
{
    return &store->members[cluster_device(id)];
}

static inline struct cluster *cluster_at(struct store *store, uint32_t id)
{
    ASSERT(cluster_number(id) < member_of(store, id)->cluster_count);
    return &member_of(store, id)->clusters[cluster_number(id)];
}

/* Is there such a cluster, on a device in service? */
static inline bool cluster_is_online(const struct store *store, uint32_t id)
{
    const struct member *member = &store->members[cluster_device(id)];

    return member->online && cluster_number(id) < member->cluster_count;
}

/* NOLINTBEGIN(bugprone-macro-parentheses): it declares a variable */
#define for_each_online(member, store)                                \
    for (__typeof__(&(store)->members[0]) member = (store)->members;  \
         member < (store)->members + (store)->member_count; member++) \
        if (member->online)
/* NOLINTEND(bugprone-macro-parentheses) */

#endif
