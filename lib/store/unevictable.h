/*
 * Counts the live records that eviction cannot take, so that it need not read a cluster to find
 * that out. They are those of pinned, unlinked and busy files, and of all that is not a regular
 * file. Whatever changes one of those properties takes the node out of the count meanwhile.
 * None of this waits.
 */
#ifndef UCFS_STORE_UNEVICTABLE_H
#define UCFS_STORE_UNEVICTABLE_H

#include "base/map.h"
#include "disk/format.h"

struct store;

enum busy_reason {
    BUSY_REFERENCED = 1 << 0, /* eviction wanted it, and its references have not come back */
    BUSY_DIRTY = 1 << 1,      /* eviction wanted it, and its changes are not written yet */
};

struct unevictable {
    struct map by_cluster;      /* bytes; each member has the sum for its own */
    struct map busy;            /* by inode: a set of reasons */
    uint64_t pinned_bytes;      /* first copies of pinned records */
    uint64_t pinned_copy_bytes; /* their other copies */
    uint64_t referenced_bytes;  /* those that only references keep: freed, or evictable, without */
};

void unevictable_destroy(struct unevictable *unevictable);

/* Adds to the count, or takes away, whatever of one piece or of a whole node belongs in it. */
void unevictable_count_piece(struct store *store, const struct node *node,
                             const struct copies *copies, bool add);
void unevictable_count_node(struct store *store, const struct node *node, bool add);

/* Sets or clears reasons. `ino` must be in use, unless they are being cleared. */
void unevictable_set_busy(struct store *store, uint32_t ino, unsigned reasons, bool busy);

/* The rest of the live bytes: of one cluster, and of all devices in service. */
uint32_t evictable_in(struct store *store, uint32_t id);
uint64_t evictable_bytes(const struct store *store);

#endif
