/*
 * Where pieces' bytes live. Under a cache's churn of all sizes malloc fragments to twice what it
 * holds, and takes a fifth of the CPU. Here blobs are laid one after another in slabs; those that
 * came together mostly die together, and the sparsest slabs are emptied by moving the rest.
 *
 * The slabs are areas of the shadow. Until that is next published it may point into one that has
 * been emptied, so that is not used again or freed till then.
 *
 * The lock guards all of it, except that blob_release() needs none.
 */
#ifndef UCFS_CACHE_RAM_ARENA_H
#define UCFS_CACHE_RAM_ARENA_H

#include <stdatomic.h>

#include "base/vector.h"
#include "store/shadow/shadow.h"

struct piece;

/* Shared by a piece and its borrowers. While it is shared it neither changes nor moves. */
struct blob {
    atomic_uint refs;
    uint32_t capacity : 24;
    uint32_t slab_shift : 8; /* 0: from blob_new_large() */
    struct piece *owner;     /* NULL once the piece has let go */
    _Alignas(16) uint8_t bytes[];
};

/* Each kind has its own life span, and so its own slabs. Those that were moved tend to live on. */
enum blob_age {
    BLOB_WRITTEN,
    BLOB_READ,
    BLOB_MOVED,
    BLOB_AGES
};

struct arena {
    struct shadow *shadow;
    VECTOR(struct slab *) busy, idle; /* the latter in the order in which they were emptied */
    struct slab *open[BLOB_AGES];
    struct slab *emptying;
    bool grown;    /* a slab has been opened since the last compaction */
    size_t cursor; /* in `busy` */
    unsigned slab_shift;
};

void arena_init(struct arena *arena, struct shadow *shadow, uint64_t mem);
void arena_destroy(struct arena *arena);

struct blob *blob_new(struct arena *arena, struct piece *owner, size_t capacity, enum blob_age age);

/* Outside the arena, of any size, and with no owner. NULL if there is no memory. */
struct blob *blob_new_large(size_t size);

/* Changes the capacity where it lies. False if it cannot grow there. */
bool blob_resize(struct arena *arena, struct blob *blob, size_t capacity);

/* Where the bytes of a blob from blob_new() are in the shadow. */
uint64_t blob_shadow_offset(struct blob *blob);

void blob_release(struct blob *blob);

/* The owner lets go. */
void blob_disown(struct arena *arena, struct blob *blob);

/* Gets within `bytes`, as far as borrowers allow. `move` must part the owner from its blob. */
void arena_compact(struct arena *arena, uint64_t bytes,
                   void (*move)(void *context, struct piece *owner), void *context);

#endif
