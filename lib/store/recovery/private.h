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

#endif
