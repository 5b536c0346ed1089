/*
 * Decides what is stored with what, on which device, and in how many copies.
 *
 * Owns: the count of what it has packed, and the files that wait for room for a second copy.
 * Promises: a page and its hinted parts go in one group, as far as a cluster holds them. A file
 * stays on one device while that has room. A protected piece gets a second copy once it fits.
 * Guarded by: the lock; packing and mirroring also need the write lock.
 */
#ifndef UCFS_CACHE_PLACEMENT_H
#define UCFS_CACHE_PLACEMENT_H

#include "cache/dirty/dirty.h"
#include "cache/load/load.h"

struct placement {
    struct env *env;
    struct members *members;
    const struct index *index;
    struct clusters *clusters;
    struct tree *tree;
    const struct accounting *accounting;
    struct records *records;
    struct ram *ram;
    struct loader *loader;
    struct dirty *dirty;

    uint64_t packed_bytes;   /* ever */
    unsigned member_changes; /* failures and joins, as of the last mirror_survey() */
    struct map over_budget;  /* inodes that found no room for a second copy; some may have gone */
    size_t over_budget_cursor;
};

void placement_destroy(struct placement *placement);

/* ---- Packing (pack.c) ---- */

/*
 * Gives the writer about one run. The host that has been quiet longest goes first: by then, the
 * visit that filled its buffer is most likely over. May wait.
 */
int pack_some(struct placement *placement);

/* Gives it all that is dirty. Does not wait. */
int pack_all(struct placement *placement);

/* ---- The parts that a page's head lists (parts.c). These do not wait. ---- */

/* Steps through them, skipping those that are gone. Start with *at = 0. */
bool page_next_part(const struct placement *placement, const struct piece *head, size_t *at,
                    struct node *part);

/* What a page comes to with its parts, or 0 if it has none or its head is not in RAM. */
uint64_t page_total_bytes(const struct placement *placement, const struct node *page);

/* ---- Second copies (layout.c, mirror.c) ---- */

/* The most that they may take. */
uint64_t mirror_budget(const struct placement *placement);

/* Copies some protected pieces that lack one. 1 if it did any, or 0, or an error. May wait. */
int mirror_step(struct placement *placement);

/* If no file is queued for that, queues one that was past the budget, should there be some now. */
void mirror_retry(struct placement *placement);

/* If a device has failed or joined: finds the files that are lost or want a copy. May wait. */
void mirror_survey(struct placement *placement);

#endif
