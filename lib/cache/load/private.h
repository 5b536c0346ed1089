/* Whether prefetching pays (prefetch.c). None of it waits. */
#ifndef UCFS_CACHE_LOAD_PRIVATE_H
#define UCFS_CACHE_LOAD_PRIVATE_H

#include "cache/load/load.h"

/* How far either side of this record to read. */
uint32_t prefetch_reach(struct prefetching *prefetching, const struct place *place);

/* So much was read beyond `head`, which may be NULL. Returns the kind of group it was. */
uint16_t prefetch_charge(struct loader *loader, const struct piece *head, uint32_t bytes,
                         uint32_t objects);

#endif
