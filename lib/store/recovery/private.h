#ifndef UCFS_STORE_RECOVERY_PRIVATE_H
#define UCFS_STORE_RECOVERY_PRIVATE_H

#include "store/recovery/recovery.h"

/*
 * Fills the index and the cluster table as of the last commit: from the snapshot if that is good,
 * and from the journal. Returns false if part of the journal was lost.
 */
bool recovery_replay(struct store *store);

/* Applies the deletes that were made durable after that commit. */
void recovery_redo_deletes(struct store *store);

/* Only keeps the part of the journal that has them from being overwritten. */
void recovery_hold_tail(struct store *store);

/* Start with the store and the shadow's range, and the rest zero. */
struct takeover {
    struct store *store;
    struct shadow_range range;
    bool has_tail;      /* the journal goes on after the predecessor's tail */
    bool journaling;    /* the present record is not in that */
    struct map changed; /* a set of inodes */
    struct map vacated; /* a set of clusters that have lost a record */
};

/* Follows recovery_replay(), with the changes that the shadow has. */
void takeover_replay(struct takeover *takeover);

/* Once the free clusters are known: holds what the last commit needs, and stages the rest. */
void takeover_finish(struct takeover *takeover);

#endif
