/*
 * What every module of an open volume runs with.
 *
 * Owns: the options, hooks, clock and geometry, which are fixed once the volume is open and are
 * read without a lock; the two locks; the I/O buffers; the shadow; and whether there is anything to
 * commit.
 *
 * The lock. One mutex guards every module of the store and of the cache. Their functions, and most
 * hooks, are called with it held unless they say otherwise. Once the volume is open it is never
 * held across I/O: a function that "may wait" drops it meanwhile, so its caller must look
 * everything up again afterwards. Dropping it publishes the shadow, so the store must be whole
 * then.
 *
 * The write lock. Whatever allocates, writes or frees clusters holds this as well, and keeps it
 * across I/O. The background thread takes it for one task at a time, and so does any caller that
 * needs room. Readers never do.
 *
 * The counters are shared: a module adds to those of its own events. Some are also read to make
 * decisions, so never reset one: copy_bytes, bytes_moved and bytes_stored set budgets, the counts
 * of requests tell when the volume is idle, and recovery and fsck look at rebuilds,
 * snapshot_errors and objects_lost.
 */
#ifndef UCFS_STORE_ENV_H
#define UCFS_STORE_ENV_H

#include <limits.h>
#include <pthread.h>
#include <stdatomic.h>
#include <stdio.h>

#include "base/clock.h"
#include "base/map.h"
#include "base/report.h"
#include "base/vector.h"
#include "store/shadow/shadow.h"

#define TIME_GRAIN 10000000 /* nanoseconds: files' times are multiples of this, unless set */

enum {
    FULL_EVICT,
    FULL_ENOSPC
};
enum {
    EVICT_S3FIFO,
    EVICT_LFU
};
enum {
    LAYOUT_WRITE,
    LAYOUT_ACCESS,
    LAYOUT_CYCLIC
};

/* The options in ucfs.h. Numbers, choices and switches share a type, and so a parser. */
struct config {
    uint64_t mem;
    uint64_t commit, once_ttl, object_ttl, cluster_ttl; /* seconds */
    uint64_t evict_at, pin_max;                         /* percent */
    uint64_t full, evict, layout;
    uint64_t grouping, prefetch, tiers, lazy_reads, warm;
    uint64_t degraded, unclaimed, read_only;
    uint64_t rebuild;     /* ignore the snapshot, and make a new one */
    char state[PATH_MAX]; /* empty: the default */
};

struct counters {
#define COUNTER(name, help) uint64_t name;
#define GAUGE COUNTER
#include "store/env/counters.def"
#undef GAUGE
#undef COUNTER
};

struct buffer_pool {
    uint8_t *arena;
    size_t arena_size;
    uint64_t arena_at; /* in the shadow */
    VECTOR(uint8_t *) idle;
    struct map mapped; /* the set of large ones that are out, beyond the arena */
};

struct env {
    struct config config;
    struct ucfs_hooks hooks;
    const struct clock *clock;
    bool threadless;
    uint32_t opened;         /* seconds since 1970 */
    struct superblock super; /* of any one member: use only what they share */
    uint32_t piece_bytes;

    pthread_mutex_t lock;
    atomic_uint lock_waiters;
    atomic_uint sleepers; /* requests in env_wait() */

    bool write_locked;
    unsigned write_lock_waiters;
    pthread_cond_t write_unlocked;

    int64_t dirty_since; /* the first change since the last commit (steady time), or 0 */
    struct shadow shadow;
    struct buffer_pool buffers;
    struct counters counters;
};

/* These four are called without the lock. `hooks` and `clock` may be NULL. */
int config_parse(const char *options, struct config *config, struct ucfs_error *error);
void config_print(const struct config *config, const char *state, FILE *out);
void env_init(struct env *env, const struct config *config, const struct ucfs_hooks *hooks,
              const struct clock *clock, bool threadless);
void env_destroy(struct env *env);

/* Once, when the devices' labels have been read. */
void env_set_geometry(struct env *env, const struct superblock *super);

static inline uint32_t pieces_in(const struct env *env, uint64_t size)
{
    return MAX(divide_up(size, env->piece_bytes), 1);
}

/* For files' times: a multiple of TIME_GRAIN. */
int64_t env_wall_time(const struct env *env);
uint32_t env_wall_seconds(const struct env *env);
int64_t env_steady_time(const struct env *env);

/* Notes that there is something to commit. */
void env_mark_dirty(struct env *env);

/* A commit begins by clearing that, and if it fails puts back what this returned. */
int64_t env_mark_clean(struct env *env);
void env_mark_dirty_since(struct env *env, int64_t since);

/* What there is to commit is of unknown age, so it is due now. */
void env_mark_overdue(struct env *env);

/* ---- I/O buffers (buffers.c) ---- */

/* Aligned, and of at least `size` bytes, at most a cluster. It is the caller's until given back. */
uint8_t *buffer_take(struct env *env, size_t size);
void buffer_give_back(struct env *env, uint8_t *buffer);

/* The same for a cluster that is to be staged. It lies in the shadow, at `at`. */
uint8_t *buffer_take_shadowed(struct env *env, uint64_t *at);
void buffer_give_back_shadowed(struct env *env, uint8_t *buffer, uint64_t at);

/* ---- The lock (lock.c) ---- */

void env_lock_contended(struct env *env);

static inline void env_lock(struct env *env)
{
    if (pthread_mutex_trylock(&env->lock) != 0)
        env_lock_contended(env);
}

static inline void env_unlock(struct env *env)
{
    shadow_publish(&env->shadow);
    pthread_mutex_unlock(&env->lock);
}

/* Unlocks before something slow. */
void env_unlock_to_block(struct env *env);

/* From now on the calling thread gives way to all others. */
void env_enter_background(void);

/* For long loops: gives the lock to any thread that is waiting for it. */
void env_yield(struct env *env);

/* The same, for a loop whose steps are too short to be worth a look each. */
static inline void env_yield_sometimes(struct env *env, uint32_t step)
{
    if (step % 256 == 0)
        env_yield(env);
}

void condition_init(pthread_cond_t *condition);
void env_wait(struct env *env, pthread_cond_t *condition);
void env_wait_for(struct env *env, pthread_cond_t *condition, int64_t nanoseconds);
void env_sleep(struct env *env, int64_t nanoseconds); /* under a second */

/* ---- The write lock (lock.c). All but write_unlock() may wait. ---- */

void write_lock(struct env *env);
void write_unlock(struct env *env);

/* Lets all who are waiting for it go first. */
void write_lock_last(struct env *env);

/* False if it was held. Then this has waited for progress, and what needed it may be done. */
bool write_lock_or_wait(struct env *env);

/* The holder has made such progress, and goes on. Does not wait. */
void write_lock_note_progress(struct env *env);

#endif
