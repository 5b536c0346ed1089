/* Bringing pieces into RAM, with the rest of their group. */
#ifndef UCFS_CACHE_LOAD_H
#define UCFS_CACHE_LOAD_H

#include "cache/ram.h"

struct loads {
    struct list flights;      /* reads under way */
    uint64_t last_piece[256]; /* by inode: the inode and piece last read, to spot runs */

    /* How far a read reaches into the group follows what recent prefetching was worth. */
    uint32_t reach;
    uint32_t recent_reads, recent_hits;
    uint64_t recent_bytes;
};

enum load_flag {
    LOAD_GROUP = 1 << 0,      /* prefetch */
    LOAD_NOWAIT = 1 << 1,     /* -EAGAIN if it is not in RAM */
    LOAD_TO_REPLACE = 1 << 2, /* it is about to be wholly overwritten: NULL if it is not in RAM */
};

void loads_init(struct loads *loads);

/*
 * Fetches the node and one of its pieces, which is NULL for a hole. Returns 1 if it had to wait,
 * else 0; -EIO if the file is lost; -ESTALE if there is no such inode.
 */
int load_piece(struct cache *cache, uint32_t ino, uint32_t index, unsigned flags, struct node *node,
               struct piece **piece);

/* Reads back one of the last mount's popular clusters. False if there are no more. May wait. */
bool load_warm(struct cache *cache);

#endif
