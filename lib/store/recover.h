/* From the anchor to a working store. All of this needs the turn, and may wait. */
#ifndef UCFS_STORE_RECOVER_H
#define UCFS_STORE_RECOVER_H

#include "store/store.h"

int store_recover(struct store *store, struct ucfs_error *error);

/*
 * Fills the index and the cluster table as of the last commit: from the snapshot if that is good,
 * and from the journal. Returns false if part of the journal was lost.
 */
bool store_replay(struct store *store);

/* Applies the deletes that were made durable after that commit. */
void store_redo_deletes(struct store *store);

/* After a loss in the journal: drops what the root does not lead to, and recounts directories. */
void store_audit(struct store *store);

#endif
