/*
 * From devices to a working store.
 *
 * Owns: nothing; it fills the store's modules.
 * Promises: the tree of the last commit, less the deletes that were made durable since. What damage
 * has taken is dropped whole. A cut during recovery leaves a volume that recovers in the same way.
 * With a predecessor's shadow it is the tree as that left it, and the cache must then take over the
 * dirty pieces before anything is committed.
 * Guarded by: the lock and the write lock. No other thread may be running yet.
 */
#ifndef UCFS_STORE_RECOVERY_H
#define UCFS_STORE_RECOVERY_H

#include "store/store.h"

/* Takes the devices, even on failure. It takes the locks itself. */
int recovery_open(struct store *store, struct device **devices, size_t count,
                  struct ucfs_error *error);

/* After a loss in the journal: drops what the root does not lead to, and recounts directories.
 * If the names cannot be read, it drops nothing and gives -EIO. */
int recovery_audit(struct store *store);

#endif
