#ifndef UCFS_CACHE_BACKGROUND_PRIVATE_H
#define UCFS_CACHE_BACKGROUND_PRIVATE_H

#include "cache/background/background.h"

/* ---- When commits and snapshots are due (due.c). Deadlines are steady time, or INT64_MAX. ---- */

bool volume_is_idle(const struct background *background);
bool shadow_wants_commit(const struct store *store);
bool commit_is_due(const struct store *store);
int64_t commit_deadline(const struct store *store);
bool heat_is_worth_a_commit(const struct store *store);
bool snapshot_is_due(const struct background *background);
int64_t snapshot_deadline(const struct store *store); /* on an idle volume */
bool snapshot_is_far_behind(const struct store *store);

/* How many queued blocks are worth a write. */
size_t journal_spill_blocks(const struct store *store);

/* ---- checkpoint.c. These need the write lock, and may wait. ---- */

/* Writes one run of dirty files. */
int write_back(struct background *background);

/* Writes them all, and commits. */
int checkpoint(struct background *background);

/* ---- tasks.c ---- */

bool tasks_are_due(struct background *background, const struct space *space);

/* As background_task_for_caller(), ahead of need. */
int task_ahead_of_need(struct background *background);

#endif
