/*
 * Pinned files: how much they take, and the pin_max= limit on that.
 *
 * Owns: the set of files to which the limit does not apply.
 * Promises: Squid's index is never refused, since Squid dies if it cannot write it. Nothing here
 * waits.
 * Guarded by: the lock.
 */
#ifndef UCFS_CACHE_PINS_H
#define UCFS_CACHE_PINS_H

#include "cache/placement/placement.h"

struct pins {
    struct env *env;
    const struct index *index;
    const struct clusters *clusters;
    struct tree *tree;
    const struct accounting *accounting;
    struct dirty *dirty;
    const struct placement *placement;

    struct map exempt; /* among the files that were named since the mount */
    struct map unseen; /* those that are held under a name that only a predecessor saw */
};

void pins_destroy(struct pins *pins);

/* Without that file, Squid's others are of little use. It is pinned from the start. */
bool name_is_squid_index(const char *name);

void pins_note_name(struct pins *pins, uint32_t ino, const char *name);
void pins_forget(struct pins *pins, uint32_t ino);

/* The caller holds it from a predecessor, so its name may have to be fetched and noted. */
void pins_note_inherited(struct pins *pins, const struct node *node);

static inline bool pins_await_name(const struct pins *pins, uint32_t ino)
{
    return map_get_number(&pins->unseen, ino);
}

/* Second copies included. */
uint64_t pins_bytes(const struct pins *pins);

/* May `growth` more bytes be pinned, in this file (or 0, for a new one)? 0 or -EDQUOT. */
int pins_admit(struct pins *pins, uint32_t ino, uint64_t growth);

/* Pins or unpins a node, and sees to its second copies. */
void pins_set(struct pins *pins, struct node *node, bool pinned);

#endif
