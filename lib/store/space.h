/* How full the volume is, and the marks that decide when to clean, evict and refuse. */
#ifndef UCFS_STORE_SPACE_H
#define UCFS_STORE_SPACE_H

#include "store/store.h"

/* Counts only devices in service. */
struct space {
    /* In bytes. */
    uint64_t capacity, largest; /* of all, and of the largest device */
    uint64_t usable;            /* the cleaner needs the rest to work in */
    uint64_t used;              /* live records, the journal, and what has been promised */
    uint64_t evict_above;       /* of `used` */
    uint64_t refuse_above;      /* of `used`: what is usable, less room for the journal to grow */
    uint64_t promise_limit;     /* the most that should wait in RAM */

    /* In clusters. */
    uint32_t clusters, free, emptied, journal, retired;
    uint32_t journal_needs; /* to write what it has queued */
    uint32_t owed;          /* what the next commit may need, that included */
    uint32_t reserve;       /* kept free beyond that, for the cleaner and the journal */
    uint32_t clean_below;   /* of free + emptied */

    unsigned roomy_members; /* devices that can take data */
    bool one_is_full;      /* some device is down to its headroom, and no commit will change that */
    bool one_needs_commit; /* some device is, but a commit will */
};

struct space space_measure(const struct store *store);

/* Changes wait while this holds. */
static inline bool space_is_short(const struct space *space)
{
    return space->free <= space->reserve + space->owed;
}

/* The reserve has been eaten into: only work that is sure to gain space may go on. */
static inline bool space_is_critical(const struct space *space)
{
    return space->free + space->emptied < space->reserve - 2 + space->owed;
}

/* Is there room to move one cluster's records, or restate one segment, and then to commit? */
static inline bool space_can_clean(const struct space *space)
{
    return space->free >= space->owed + 2;
}

/* Removing a file also frees its share of the journal: at most five times its smallest record. */
static inline bool space_could_free(uint64_t record_bytes, uint64_t wanted)
{
    return record_bytes && record_bytes * 6 >= wanted;
}

/* How many clusters `bytes` of records may take, gaps included. */
uint32_t space_clusters_for(const struct store *store, uint64_t bytes);

uint32_t space_inodes_max(const struct store *store);

#endif
