#ifndef UCFS_STORE_RECORDS_PRIVATE_H
#define UCFS_STORE_RECORDS_PRIVATE_H

#include "store/records/records.h"

struct staged {
    struct list link;
    uint32_t id;
    uint8_t *bytes;
    uint64_t at; /* where those are in the shadow */
    uint32_t used, written;
    bool open;   /* takes more records */
    bool in_run; /* the next cluster is likely to be written next */
    bool alone;  /* a write that it shared failed: the next will tell whose fault that was */
    bool failed; /* a write failed: its records must move */
};

/* Any thread may look: the cluster must be in STATE_STAGED. */
struct staged *staged_find(const struct records *records, uint32_t id);

/* Tells the shadow how far it has been filled and written. */
void staged_note(struct records *records, const struct staged *staged);

/* Stops filling it. */
void staged_close(struct records *records, struct staged *staged);

/* Frees a closed one, whose cluster then holds data. Publishes the shadow, as a wait would. */
void staged_release(struct records *records, struct staged *staged);

/* Gives up what the index still has in a cluster, but for the inodes in `stay`. May wait. */
void cleaner_drop_rest(struct records *records, uint32_t id, const struct map *stay);

#endif
