/*
 * How full the volume is, and the marks that decide when to clean, evict and refuse.
 *
 * Owns: the space that is reserved for changes that wait in RAM.
 * Promises: a measurement counts that too, and only the devices in service. Nothing here waits.
 * Guarded by: the lock.
 */
#ifndef UCFS_STORE_SPACE_H
#define UCFS_STORE_SPACE_H

#include "store/journal/journal.h"

#define OPEN_CLUSTERS 3 /* that each device may have part filled */

struct accounting {
    const struct env *env;
    const struct members *members;
    const struct clusters *clusters;
    const struct journal *journal;

    uint64_t reserved_bytes;
    uint64_t capacity, dirty_limit; /* as of space_refresh(), for those who need nothing newer */
};

struct space {
    /* In bytes. */
    uint64_t capacity, largest;  /* of all, and of the largest device */
    uint64_t usable;             /* the cleaner needs the rest to work in */
    uint64_t used;               /* live records, the journal, and what is reserved */
    uint64_t evict_above;        /* of `used` */
    uint64_t refuse_above;       /* of `used`: what is usable, less room for the journal to grow */
    uint64_t dirty_limit;        /* the most that should wait in RAM */
    uint64_t download_allowance; /* how much more may, if it is of downloads */

    /* In clusters. */
    uint32_t clusters, free, emptied, journal, retired;
    uint32_t journal_needs; /* to write what it has queued */
    uint32_t commit_needs;  /* at most, that included */
    uint32_t spare;         /* kept free beyond that, for the cleaner and the journal */
    uint32_t clean_below;   /* of free + emptied */

    unsigned roomy_members; /* devices that can take data */
    bool one_is_full;      /* some device is down to its headroom, and no commit will change that */
    bool one_needs_commit; /* some device is, but a commit will */
};

struct space space_measure(const struct accounting *accounting);
struct space space_refresh(struct accounting *accounting);

/* A negative `change` gives space back. */
void space_reserve(struct accounting *accounting, int64_t change);

/* Changes wait while this holds. */
static inline bool space_is_short(const struct space *space)
{
    return space->free <= space->spare + space->commit_needs;
}

/* The spare clusters have been eaten into: only work that is sure to gain space may go on. */
static inline bool space_is_critical(const struct space *space)
{
    return space->free + space->emptied < space->spare - 2 + space->commit_needs;
}

/* Is there room to move one cluster's records, or compact one segment, and then to commit? */
static inline bool space_can_clean(const struct space *space)
{
    return space->free >= space->commit_needs + 2;
}

/* Removing a file also frees its share of the journal: at most five times its smallest record. */
static inline bool space_could_free(uint64_t record_bytes, uint64_t wanted)
{
    return record_bytes && record_bytes * 6 >= wanted;
}

#endif
