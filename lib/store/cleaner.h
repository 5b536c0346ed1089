/* Empties clusters by moving their live records elsewhere. All of this needs the turn. */
#ifndef UCFS_STORE_CLEANER_H
#define UCFS_STORE_CLEANER_H

#include "store/reader.h"

/* The cluster that is most worth cleaning and at most `percent` live, or NO_CLUSTER. */
uint32_t cleaner_choose(struct store *store, unsigned percent);

/* Reads all that is live in a data cluster, but for any bad spots. Close it whatever the result.
 * May wait. */
int cleaner_read(struct store *store, uint32_t id, struct excerpt *excerpt);

/*
 * Moves the excerpt's live records, group by group, but for those of the inodes in `stay` (which
 * may be NULL). Records that should be there and are not are given up as damaged. May wait.
 */
int cleaner_move(struct store *store, struct excerpt *excerpt, const struct map *stay);

/* Both of those. */
int cleaner_clean(struct store *store, uint32_t id);

/*
 * As writer_write(), but moves the records of any cluster that fails, and writes them again.
 * Returns how many clusters it had to move, or a negative errno. May wait.
 */
int store_write_staged(struct store *store, bool all);

#endif
