/*
 * Changes that wait in RAM. A draft is one file's dirty pieces. Drafts gather in bundles, one for
 * each host (the UCFS paper's locality buffers), and the bundle that has been quiet longest is
 * packed first: by then, the visit that filled it is most likely over.
 */
#ifndef UCFS_CACHE_DRAFT_H
#define UCFS_CACHE_DRAFT_H

#include "base/vector.h"
#include "cache/ram.h"

#define RECENT_URLS 32768

struct bundle {
    struct list link; /* quietest first */
    struct list drafts;
    uint64_t host;
    uint64_t bytes;
};

struct draft {
    struct list link; /* in its bundle; or if it has none, among the unsorted */
    struct list pieces;
    struct bundle *bundle;
    char *locality;  /* what its bundle is sorted by; NULL until it is first in one */
    uint64_t serial; /* of its last change */
    uint64_t bytes;  /* promised to its pieces */
    uint32_t ino;
    uint32_t page;    /* it follows this file's draft */
    struct place was; /* where its head was before; length 0 if nowhere */
    bool located;     /* its locality is from a URL, and will not get better */
    bool regroup;     /* its parts are worth reading back, to be stored with it */
};

struct drafts {
    struct map by_ino;  /* owns them */
    struct map by_host; /* owns the bundles */
    struct list unsorted, bundles;
    uint64_t serial;
    uint64_t packed_bytes;    /* ever */
    uint64_t regrouped_bytes; /* written again for hints; never below what they were allowed */
    uint32_t ripe;            /* a file that has gathered a whole write of its own, or 0 */
    uint32_t recent_urls[RECENT_URLS];
};

void drafts_init(struct drafts *drafts);
void drafts_destroy(struct cache *cache);

struct draft *draft_find(const struct cache *cache, uint32_t ino);

/* Makes a piece dirty. If it is not in RAM it starts empty, so load it first to keep it. */
struct piece *draft_soil(struct cache *cache, struct node *node, uint32_t index);

void draft_note_change(struct cache *cache, struct piece *piece);
void draft_note_url(struct cache *cache, uint32_t ino);
void draft_note_hint(struct cache *cache, uint32_t page, uint32_t part);

/* The piece has its place now. Its draft goes with the last one. */
void draft_settle(struct cache *cache, struct piece *piece);

/* Drops a file's dirty pieces from index `from` on. */
void draft_drop_pieces(struct cache *cache, uint32_t ino, uint32_t from);

/* Puts the unsorted drafts in bundles. It is left till late, when their URLs can be seen. */
void drafts_sort(struct cache *cache);

/* Does most of that without holding up requests. May wait. */
void drafts_sort_gently(struct cache *cache);

/* ---- Packing (pack.c). Needs the turn. ---- */

/* How much to pack before each write. */
uint64_t pack_run_bytes(const struct cache *cache);

/* Gives the writer about one run of the drafts that are most ready. May wait. */
int pack_some(struct cache *cache);

/* Gives it all of them. Does not wait. */
int pack_all(struct cache *cache);

/* ---- Laying out (layout.c). Needs the turn, and does not wait. ---- */

struct group_item {
    struct piece *piece;
    uint32_t page;
    bool extra_copy;  /* keep its other copies, but for any within `was` */
    struct place was; /* its page's last place */
};

/* Pieces that will be read together. */
struct group {
    VECTOR(struct group_item) items;
    uint64_t bytes;
};

/* Hands a group to the writer, with second copies of its protected pieces, and empties it. */
int layout_group(struct cache *cache, struct group *group);

/* May a part that is stored with other pages have a copy with the page that `was` there? */
bool layout_may_share(const struct cache *cache, const struct node *part, const struct place *was);

/* Gives a clean piece a second copy, away from its first, in place of any others. */
void layout_mirror(struct cache *cache, struct node *node, const struct piece *piece);

/* The most that second copies may take. */
uint64_t layout_mirror_budget(const struct cache *cache);

/* May a protected piece of this size have a second copy? */
bool layout_may_mirror(const struct cache *cache, uint32_t size);

#endif
