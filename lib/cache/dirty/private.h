#ifndef UCFS_CACHE_DIRTY_PRIVATE_H
#define UCFS_CACHE_DIRTY_PRIVATE_H

#include "cache/dirty/dirty.h"

static inline struct dirty_file *file_to_change(struct dirty *dirty, uint32_t ino)
{
    return map_get(&dirty->by_ino, ino);
}

/* Takes a file out of any buffer, and makes it the last of the unsorted. */
void dirty_unsort(struct dirty *dirty, struct dirty_file *file);

#endif
