/*
 * Eviction goes a cluster at a time: its cold objects go, and the rest move on, a little colder.
 *
 * The kernel serves hot files without telling us, and does not say when files are open. Both are
 * found out by asking. A sweep expires the kernel's attributes for files that were read, so that
 * the next open shows as a stat. And a file that the kernel holds is not evicted but *doomed*: its
 * directory entry is reclaimed, and only if the kernel then forgets it was it not in use.
 */
#ifndef UCFS_CACHE_EVICT_H
#define UCFS_CACHE_EVICT_H

#include "cache/ram.h"
#include "store/store.h"

#define DOOM_TIME SECOND

struct eviction {
    struct list doomed; /* oldest first */
    struct map doomed_by_ino;
    uint64_t doomed_bytes;
    struct map in_use; /* were doomed and stayed: spared until forgotten or looked up again */

    uint32_t fruitless; /* steps in a row that evicted nothing */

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

/* ---- Single files (doom.c). None of this waits. ---- */

void eviction_destroy(struct cache *cache);
bool evict_is_allowed(const struct cache *cache, const struct node *node);
void evict_or_doom(struct cache *cache, struct node *node, const struct record *head);

/* Calls the reclaim hook. `name` need not be terminated. */
void evict_ask_for(struct cache *cache, uint32_t parent, const char *name, size_t length);
void evict_note_lookup(struct cache *cache, uint32_t ino);

/* The file is wanted after all. */
void evict_pardon(struct cache *cache, uint32_t ino);

/* Its last reference has gone: if it was doomed, it goes. */
void evict_note_forgotten(struct cache *cache, uint32_t ino);

/* What the doomed files hold. Pardons those that have evidently stayed open. */
uint64_t evict_doomed_bytes(struct cache *cache);

/* ---- Clusters (evict.c). These need the turn, may wait, and return 1 if they did any. ---- */

enum eviction_need {
    NEED_AHEAD,    /* nobody is waiting */
    NEED_ROOM,     /* a caller is: after a fruitless round, hot files go too */
    NEED_CLUSTERS, /* there is none to move the hot files to */
};

/* Evicts from one cluster. */
int evict_step(struct cache *cache, enum eviction_need need);

/* Evicts from one cluster that has outlived a lifetime. */
int evict_expired(struct cache *cache);

#endif
