#ifndef UCFS_CACHE_PLACEMENT_PRIVATE_H
#define UCFS_CACHE_PLACEMENT_PRIVATE_H

#include "cache/placement/placement.h"

struct group_item {
    struct piece *piece;
    uint32_t page;
    bool extra_copy;   /* keep its other copies, but for any within `was` */
    struct place was;  /* its page's last place */
    struct blob *held; /* while it is being copied without the lock */
};

struct group {
    VECTOR(struct group_item) items; /* those of one file are together */
    uint64_t bytes;
};

/* ---- runs.c ---- */

/* Writes some or all of a download. May wait, after which `download` may be gone. */
int pack_run(struct placement *placement, const struct host_buffer *download);

/* ---- Laying out (layout.c). Only layout_cluster() waits. ---- */

/* Hands a group to the writer, with second copies of its protected pieces, and empties it. */
int layout_group(struct placement *placement, struct group *group);

/*
 * The same for dirty pieces that fit in one cluster, which are copied without the lock. Those that
 * change meanwhile stay dirty.
 */
int layout_cluster(struct placement *placement, struct group *group, unsigned device,
                   enum stream stream);

/* Where the written part of a file is, or NO_DEVICE; and that device if it has room, or another. */
unsigned layout_device_of(const struct placement *placement, uint32_t ino);
unsigned layout_choose_device(const struct placement *placement, unsigned preferred);

/* May a part that is stored with other pages have a copy with the page that `was` there? */
bool layout_may_share(const struct placement *placement, const struct node *part,
                      const struct place *was);

/* Gives a clean piece a second copy, away from its first, in place of any others. */
void layout_mirror(struct placement *placement, struct node *node, const struct piece *piece);

/* May a protected piece of this size have a second copy? */
bool layout_may_mirror(const struct placement *placement, uint32_t size);

#endif
