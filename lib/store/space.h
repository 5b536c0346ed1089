/* How full the volume is, and the marks that decide when to clean, evict and refuse. */
#ifndef UCFS_STORE_SPACE_H
#define UCFS_STORE_SPACE_H

#include "store/store.h"

/* Counts only devices in service. */
struct space {
    /* In bytes. */
    uint64_t capacity;
    uint64_t used;          /* live records, the journal, and what has been promised */
    uint64_t evict_above;   /* of `used` */
    uint64_t refuse_above;  /* of `used`: the cleaner needs the rest to work in */
    uint64_t promise_limit; /* the most that should wait in RAM */

    /* In clusters. */
    uint32_t clusters, free, emptied, journal, retired;
    uint32_t owed;        /* what the next commit may need */
    uint32_t reserve;     /* kept free beyond that, for the cleaner and the journal */
    uint32_t clean_below; /* of free + emptied */
};

struct space space_measure(const struct store *store);

/* How many clusters `bytes` of records may take, gaps included. */
uint32_t space_clusters_for(const struct store *store, uint64_t bytes);

uint32_t space_inodes_max(const struct store *store);

#endif
