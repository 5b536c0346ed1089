/*
 * The gate that every change passes.
 *
 * Owns: the most that has fitted so far.
 * Promises: nothing is accepted that the next commit could not write, unless a device then fails.
 * A caller that finds no room does the background's tasks, and is refused only if none would help.
 * Guarded by: the lock. It takes the write lock itself.
 */
#ifndef UCFS_CACHE_ADMISSION_H
#define UCFS_CACHE_ADMISSION_H

#include "cache/background/background.h"

struct admission {
    struct env *env;
    const struct tree *tree;
    struct accounting *accounting;
    const struct dirty *dirty;
    struct eviction *eviction;
    struct background *background;

    uint64_t high_water; /* the most bytes of records that were admitted without spare clusters */
};

/* Once the store is open. */
void admission_start(struct admission *admission);

/*
 * Every change calls this first, and does not wait again before it is made. With no `growth` it
 * does not fail for lack of space unless the next commit would. May wait.
 */
int admission_make_room(struct admission *admission, uint32_t growth);

/*
 * The same, for callers that the kernel makes hold a directory's lock, which reclaiming needs too.
 * They may go a little past the limit instead of waiting for evictions.
 */
int admission_make_room_for_name(struct admission *admission, uint32_t growth);

/* Would admission_make_room() return at once? */
bool admission_has_room(struct admission *admission, uint32_t growth);

/* Is this more than would fit with everything else evicted? */
bool admission_is_too_large(struct admission *admission, uint64_t size);

#endif
