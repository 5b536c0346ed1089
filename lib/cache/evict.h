/*
 * Eviction goes a cluster at a time: its cold objects go, and the rest move on, a little colder.
 *
 * The kernel serves hot files without telling us, and does not say when files are open. Both are
 * found out by asking. A sweep expires the kernel's attributes for files that were read, so that
 * the next open shows as a stat. And a file that the kernel holds is not evicted but *doomed*: its
 * directory entry is reclaimed, and only if the kernel then forgets it was it not in use. Until
 * then it is busy (store/unevictable.h), so it is asked for once and its cluster is left alone.
 */
#ifndef UCFS_CACHE_EVICT_H
#define UCFS_CACHE_EVICT_H

#include "cache/ram.h"
#include "store/space.h"

#define DOOM_TIME SECOND
#define FRUITLESS_STEPS 8 /* after which the policy's choice is no longer relied on */

struct eviction {
    struct map doomed_by_ino; /* owns them */

    /* Those that are expected back soon, oldest first: before and after ucfs_reclaim_done(). */
    struct list asked, delivered;
    uint64_t doomed_bytes; /* in both */

    /* Busy nodes that have since been looked up or renamed, oldest first. */
    struct list renewed;
    struct map renewed_by_ino; /* owns them */

    uint32_t fruitless;        /* steps in a row that evicted nothing */
    uint32_t steps_since_cold; /* the same, if hot files do not count */

    /* After a whole round of those it rests, twice as long each time, unless the volume changes. */
    int64_t rested_at, rest; /* steady time */
    uint64_t rested_with;    /* store.died_bytes */
    bool tried_everything;   /* if not, the rest does not keep a waiting caller from trying */

    uint32_t hand;        /* the sweep's next inode */
    uint64_t swept_bytes; /* how much had been packed when it last moved */
    int64_t swept_at;     /* when it last moved for the lifetimes; steady time */
    uint32_t laps;

    int64_t next_expiry; /* steady time */
    uint32_t expiry_cursor;
};

/* ---- Demand (heat.c) ---- */

void evict_note_read(struct cache *cache, const struct node *node, uint32_t piece);
void evict_note_stat(struct cache *cache, const struct node *node);

/* The caller may have come to hold the file, or its start, without a read that counts. */
void evict_note_kept(struct cache *cache, uint32_t ino);

/* Ends a file's period: if it was read, it gets hotter, and the kernel is asked to tell again. */
void heat_tally(struct store *store, uint32_t ino);

/* Does that for more files, in step with what has been written. 1 if it did any. May wait. */
int evict_sweep(struct cache *cache);

/* The same in step with time, if a lifetime depends on reads. May wait. */
void evict_sweep_for_lifetimes(struct cache *cache);

/* ---- Single nodes (doom.c). None of this waits. ---- */

enum eviction_cause {
    FOR_ROOM,
    FOR_LIFETIME,
    FOR_REFERENCES, /* only to have them back, if it is closed; it is not evicted */
};

void eviction_init(struct eviction *eviction);
void eviction_destroy(struct cache *cache);

/* Could it go now, or be doomed? Of directories, only an empty one with no attributes could. */
bool evict_is_allowed(const struct cache *cache, const struct node *node);

/* It could not. If that will pass, the node is busy until then. */
void evict_note_refused(struct cache *cache, uint32_t ino);

/* `name` must not point into the node's head. */
void evict_or_doom(struct cache *cache, struct node *node, uint32_t parent, const char *name,
                   enum eviction_cause cause);

/* The caller of the library has been through with the request for this node. */
void evict_note_delivered(struct cache *cache, uint32_t ino);

/*
 * The caller holds it under a name afresh, so closing it will not bring the references back. If it
 * was busy it stays so for a while, lest a proxy's stats have its cluster read over and over.
 */
void evict_note_named(struct cache *cache, uint32_t ino, uint32_t parent, const char *name);

/* When nothing else is left: asks for all those again, which needs no I/O. */
void evict_ask_again(struct cache *cache);

/* The file is wanted after all. */
void evict_pardon(struct cache *cache, uint32_t ino);

/* Its last reference has gone: if it was doomed, and the cause still holds, it goes. */
void evict_note_forgotten(struct cache *cache, uint32_t ino);

/* What the doomed files will soon free. Stops counting on whatever is overdue. */
uint64_t evict_doomed_bytes(struct cache *cache);

/* ---- Choosing a cluster that has something to evict (victim.c). This does not wait. ---- */

enum victim_order {
    PROBATION_FIRST,
    LEAST_READ_FIRST,
    OLDEST_FIRST,
};

unsigned victim_fullest_device(const struct store *store);

/* From that device, counting round, or else the next that has one; or NO_CLUSTER. */
uint32_t victim_choose(struct store *store, unsigned device, enum victim_order order);

/* The same among those that are not written yet. */
uint32_t victim_choose_staged(struct store *store);

/* ---- Steps (evict.c) ---- */

/* These two tell without any I/O: is a step worth taking unasked, and could steps free so much? */
bool evict_has_work(const struct cache *cache, const struct space *space);
bool evict_could_free(const struct cache *cache, uint64_t bytes);

enum eviction_need {
    NEED_AHEAD,    /* nobody is waiting */
    NEED_ROOM,     /* a caller is: if no cold file turns up, hot ones go too */
    NEED_CLUSTERS, /* there is none to move the hot files to */
};

/* The rest need the turn, may wait, and return 1 if they did any. */

/* Evicts from one cluster, or some of Apache's empty directories. */
int evict_step(struct cache *cache, enum eviction_need need);

/* Evicts from one cluster that has outlived a lifetime. */
int evict_expired(struct cache *cache);

#endif
