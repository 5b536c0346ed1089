#include "cache/ram/arena.h"

#ifndef __has_feature
#define __has_feature(feature) 0
#endif

#if defined(__SANITIZE_ADDRESS__) || __has_feature(address_sanitizer)
#include <sanitizer/asan_interface.h>
#else
#define ASAN_POISON_MEMORY_REGION(start, size) ((void)0)
#define ASAN_UNPOISON_MEMORY_REGION(start, size) ((void)0)
#endif

#define SLAB_SHIFT_MIN 18 /* the largest piece must fit */
#define SLAB_SHIFT_MAX 21
#define SLAB_SHIFT_LIMIT 28 /* only to stay within SLABS_MAX */
#define SLABS_WANTED 128
#define SLABS_MAX 16384 /* in a shadow each is a mapping, and a process gets 65,530 of those */
#define SAMPLE_SLABS 64
#define IDLE_SLACK 4 /* slabs: one read can fill that many, and mapping them each time is slow */
#define COMPACTIONS_MAX 8 /* at a time */

/* Aligned to its size, so that a blob's address leads to it. */
struct slab {
    atomic_uint live; /* bytes of blobs that have references, headers included */
    uint32_t used;
    bool vacated;        /* all that is still live in it is borrowed, so there is nothing to move */
    size_t position;     /* in arena->busy */
    uint64_t at;         /* in the shadow */
    uint64_t emptied_in; /* by its count of publications */
    _Alignas(16) uint8_t bytes[];
};

static size_t slab_size(const struct arena *arena)
{
    return (size_t)1 << arena->slab_shift;
}

static struct slab *slab_of(struct blob *blob)
{
    return (struct slab *)((char *)blob - (uintptr_t)blob % ((size_t)1 << blob->slab_shift));
}

static uint32_t footprint(size_t capacity)
{
    return sizeof(struct blob) + round_up(capacity, sizeof(struct blob));
}

void arena_init(struct arena *arena, struct shadow *shadow, uint64_t mem)
{
    arena->shadow = shadow;
    arena->slab_shift = SLAB_SHIFT_MIN;
    while (arena->slab_shift < SLAB_SHIFT_MAX && mem >> arena->slab_shift >= 2ULL * SLABS_WANTED)
        arena->slab_shift++;
    while (arena->slab_shift < SLAB_SHIFT_LIMIT && mem >> arena->slab_shift > SLABS_MAX)
        arena->slab_shift++;
}

static void unmap_slab(const struct arena *arena, struct slab *slab)
{
    ASAN_UNPOISON_MEMORY_REGION(slab, slab_size(arena));
    shadow_unmap(arena->shadow, slab, slab_size(arena), slab->at);
}

static struct slab *map_slab(const struct arena *arena)
{
    uint64_t at;
    struct slab *slab = shadow_map(arena->shadow, slab_size(arena), slab_size(arena), &at);

    slab->at = at;
    return slab;
}

void arena_destroy(struct arena *arena)
{
    for (size_t i = 0; i < arena->busy.count; i++)
        unmap_slab(arena, arena->busy.items[i]);
    for (size_t i = 0; i < arena->idle.count; i++)
        unmap_slab(arena, arena->idle.items[i]);
    vector_free(&arena->busy);
    vector_free(&arena->idle);
}

static bool is_open(const struct arena *arena, const struct slab *slab)
{
    for (unsigned age = 0; age < BLOB_AGES; age++)
        if (slab == arena->open[age])
            return true;
    return false;
}

static void idle_if_empty(struct arena *arena, struct slab *slab)
{
    if (!slab || slab->live || is_open(arena, slab) || slab == arena->emptying)
        return;

    struct slab *last = arena->busy.items[--arena->busy.count];
    arena->busy.items[slab->position] = last;
    last->position = slab->position;
    slab->emptied_in = arena->shadow->publications;
    *vector_push(&arena->idle) = slab;
}

/* The last one that is safe to take, or NULL. */
static struct slab *take_idle(struct arena *arena)
{
    const struct shadow *shadow = arena->shadow;

    for (size_t at = arena->idle.count; at-- > 0;) {
        struct slab *slab = arena->idle.items[at];

        if (!shadow->header || slab->emptied_in != shadow->publications) {
            vector_erase(&arena->idle, at, 1);
            return slab;
        }
    }
    return NULL;
}

static void open_slab(struct arena *arena, enum blob_age age)
{
    struct slab *old = arena->open[age];
    struct slab *slab = take_idle(arena) ?: map_slab(arena);

    slab->used = 0;
    slab->vacated = false;
    slab->position = arena->busy.count;
    *vector_push(&arena->busy) = slab;
    arena->open[age] = slab;
    arena->grown = true;
    idle_if_empty(arena, old);
}

static bool has_room(const struct arena *arena, const struct slab *slab, size_t size)
{
    return slab && sizeof(*slab) + slab->used + size <= slab_size(arena);
}

static struct blob *lay_header(const struct arena *arena, void *at, size_t size)
{
    struct blob *blob = at;

    ASAN_UNPOISON_MEMORY_REGION(at, size);
    atomic_init(&blob->refs, 0);
    blob->capacity = size - sizeof(*blob);
    blob->slab_shift = arena->slab_shift;
    blob->owner = NULL;
    return blob;
}

struct blob *blob_new(struct arena *arena, struct piece *owner, size_t capacity, enum blob_age age)
{
    uint32_t size = footprint(capacity);

    if (!has_room(arena, arena->open[age], size))
        open_slab(arena, age);

    struct slab *slab = arena->open[age];
    ASSERT(has_room(arena, slab, size));

    struct blob *blob = lay_header(arena, slab->bytes + slab->used, size);
    atomic_init(&blob->refs, 1);
    blob->owner = owner;
    slab->used += size;
    slab->live += size;
    return blob;
}

struct blob *blob_new_large(size_t size)
{
    struct blob *blob = size < SIZE_MAX / 2 ? malloc(sizeof(*blob) + size) : NULL;

    if (blob) {
        atomic_init(&blob->refs, 1);
        blob->slab_shift = 0;
    }
    return blob;
}

bool blob_resize(struct arena *arena, struct blob *blob, size_t capacity)
{
    struct slab *slab = slab_of(blob);
    uint32_t old = footprint(blob->capacity);
    uint32_t size = footprint(capacity);
    bool is_last = (uint8_t *)blob + old == slab->bytes + slab->used;

    if (size > old && (!is_last || !has_room(arena, slab, size - old)))
        return false;
    ASAN_UNPOISON_MEMORY_REGION(blob, size);
    if (is_last)
        slab->used += size - old;
    else if (size < old) /* a dead blob, to keep the slab walkable */
        lay_header(arena, (uint8_t *)blob + size, old - size);
    slab->live += size - old;
    blob->capacity = size - sizeof(*blob);
    return true;
}

uint64_t blob_shadow_offset(struct blob *blob)
{
    const struct slab *slab = slab_of(blob);

    return slab->at + (blob->bytes - (const uint8_t *)slab);
}

void blob_release(struct blob *blob)
{
    if (atomic_fetch_sub(&blob->refs, 1) > 1)
        return;
    if (!blob->slab_shift) {
        free(blob);
        return;
    }
    ASAN_POISON_MEMORY_REGION(blob->bytes, blob->capacity);
    slab_of(blob)->live -= footprint(blob->capacity);
}

void blob_disown(struct arena *arena, struct blob *blob)
{
    struct slab *slab = slab_of(blob);

    blob->owner = NULL;
    blob_release(blob);
    idle_if_empty(arena, slab);
}

/* ---- Compacting ---- */

static size_t slabs_allowed(const struct arena *arena, uint64_t bytes)
{
    return (bytes >> arena->slab_shift) + BLOB_AGES;
}

static struct slab *sparsest(struct arena *arena)
{
    struct slab *best = NULL;

    for (size_t seen = 0; seen < MIN(arena->busy.count, SAMPLE_SLABS); seen++) {
        struct slab *slab = arena->busy.items[arena->cursor++ % arena->busy.count];

        if (!is_open(arena, slab) && !(slab->vacated && slab->live) &&
            (!best || slab->live < best->live))
            best = slab;
    }
    return best;
}

static void free_surplus(struct arena *arena, size_t allowed)
{
    for (struct slab *slab;
         arena->busy.count + arena->idle.count > allowed + IDLE_SLACK && (slab = take_idle(arena));)
        unmap_slab(arena, slab);
}

void arena_compact(struct arena *arena, uint64_t bytes,
                   void (*move)(void *context, struct piece *owner), void *context)
{
    size_t allowed = slabs_allowed(arena, bytes);

    if (!arena->grown) {
        free_surplus(arena, allowed);
        return;
    }
    for (unsigned round = 0; round < COMPACTIONS_MAX && arena->busy.count > allowed; round++) {
        struct slab *slab = sparsest(arena);

        if (!slab || slab->live > slab_size(arena) / 8 * 7)
            break;
        arena->emptying = slab;
        for (uint32_t at = 0; at < slab->used && slab->live;) {
            struct blob *blob = (struct blob *)(slab->bytes + at);

            at += footprint(blob->capacity);
            if (blob->owner)
                move(context, blob->owner);
        }
        arena->emptying = NULL;
        slab->vacated = true;
        idle_if_empty(arena, slab);
    }
    arena->grown = false;
    free_surplus(arena, allowed);
}
