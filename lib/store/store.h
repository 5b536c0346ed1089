/*
 * The store: records on devices, found through an index in RAM, made durable by a journal.
 *
 * Owns: its modules, each of which uses only those listed before it. store.c shows which.
 * Promises: a commit is atomic. It goes:
 *
 *   1. write the records and the journal   2. flush   3. write one anchor   4. flush
 *   5. write the other anchor              6. free the clusters that only older commits needed
 *
 * A cut before 3 ends leaves the last commit, all of whose clusters are untouched. Step 2 of the
 * next commit makes 5 durable before 3 overwrites its twin.
 *
 * Guarded by: the lock and the write lock, which env/env.h describes.
 */
#ifndef UCFS_STORE_STORE_H
#define UCFS_STORE_STORE_H

#include "store/records/records.h"

struct store {
    struct env env;
    struct members members;
    struct index index;
    struct clusters clusters;
    struct journal journal;
    struct snapshot snapshot;
    struct catalog catalog;
    struct tree tree;
    struct accounting accounting;
    struct records records;
};

/* Called without the lock, after env_init(). recovery_open() then gives it its devices. */
void store_init(struct store *store);

/* Writes nothing. Called without the lock. */
void store_destroy(struct store *store);

/* Would a commit drop journal segments? */
bool store_can_trim(const struct store *store);

/* Would it not, but only because the snapshot has yet to read them? */
bool store_trim_awaits_snapshot(const struct store *store);

/* The rest need the write lock, and may wait. */

/*
 * Commits the tree as it stands at the call: the caller has given the writer every changed piece,
 * and has not waited since. -EAGAIN: records had to move, so do all that again.
 */
int store_commit(struct store *store);

/* Makes the urgent deletes durable, and nothing else. */
int store_flush_deletes(struct store *store);

/* Writes the last commit's anchor again: to begin a mount, or to mark its clean end. */
int store_rewrite_anchor(struct store *store, bool closed);

/* Logs again what is still true in one of the journal's oldest segments (compaction.c). */
int store_compact_step(struct store *store);

#endif
