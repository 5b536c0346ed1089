/*
 * Making changes durable:
 *
 *   1. write the records and the journal   2. flush   3. write one anchor   4. flush
 *   5. write the other anchor              6. free the clusters that only older commits needed
 *
 * A cut before 3 ends leaves the last commit, all of whose clusters are untouched. Step 2 of the
 * next commit makes 5 durable before 3 overwrites its twin. All of this needs the turn, and may
 * wait.
 */
#ifndef UCFS_STORE_COMMIT_H
#define UCFS_STORE_COMMIT_H

#include "store/store.h"

/*
 * Commits the tree as it stands at the call: the caller has given the writer every changed piece,
 * and has not waited since. -EAGAIN: records had to move, so do all that again.
 */
int store_commit(struct store *store);

/* Makes the urgent deletes durable, and nothing else. */
int store_flush_deletes(struct store *store);

/* Writes the last commit's anchor again: to begin a mount, or to mark its clean end. */
int store_stamp(struct store *store, bool closed);

/* Would a commit drop journal segments? */
bool store_can_trim(const struct store *store);

/* Would it not, but only because the snapshot has yet to read them? */
bool store_trim_awaits_snapshot(const struct store *store);

#endif
