/*
 * The cache: files' pieces in RAM, on their way to and from the store, and the work that keeps room
 * for them.
 *
 * Owns: its modules, each of which uses only the store and those listed before it (cache.c shows
 * which); and the budget for following hints.
 * Promises: a read gives the file's own bytes, or an error.
 * Guarded by: the store's lock (store/env/env.h).
 */
#ifndef UCFS_CACHE_CACHE_H
#define UCFS_CACHE_CACHE_H

#include "cache/admission/admission.h"
#include "cache/pins/pins.h"

struct cache {
    /* The store; and those of its modules that files and names are read and changed through. */
    const struct store *store;
    struct env *env;
    const struct index *index;
    struct catalog *catalog;
    struct tree *tree;

    struct ram ram;
    struct urls urls;
    struct loader loader;
    struct readahead readahead;
    struct dirty dirty;
    struct placement placement;
    struct pins pins;
    struct eviction eviction;
    struct background background;
    struct admission admission;

    uint64_t regrouped_bytes; /* written again for hints; never below what they were allowed */
};

/* These four are called without the lock. The store is recovered between the first two. */
void cache_init(struct cache *cache, struct store *store);
void cache_load(struct cache *cache);
int cache_start(struct cache *cache);
void cache_destroy(struct cache *cache); /* writes nothing */

/* Part of cache_load(), with the lock: makes a predecessor's dirty pieces its own (inherit.c). */
void cache_inherit(struct cache *cache);

/* Gives references back. Does not wait. */
void cache_release(struct cache *cache, uint32_t ino, uint64_t references);

/* ---- A file's content (read.c, content.c). Each may wait, and gives -ESTALE if the inode went.
 * ---- */

#define LENT_PARTS_MAX 4

/* Parts of a read that were not copied to the caller's buffer, in order. Start with none. */
struct lent_parts {
    struct lent_part {
        struct loan loan;
        const uint8_t *data;
        size_t at; /* where it would have been in the buffer */
        uint32_t size;
    } parts[LENT_PARTS_MAX];
    unsigned count;
};

/* `lent` may be NULL. Otherwise it has to be given back, whatever the result. */
ssize_t content_read(struct cache *cache, uint32_t ino, void *buffer, size_t size, uint64_t offset,
                     unsigned flags, struct lent_parts *lent);
void content_give_back(struct cache *cache, const struct lent_parts *lent);

/* Sets the file's times to `time`, or if that is 0 to now. */
ssize_t content_write(struct cache *cache, uint32_t ino, const void *data, size_t size,
                      uint64_t offset, int64_t time);
int content_resize(struct cache *cache, uint32_t ino, uint64_t size);

/* Gives a file's head. Counts a hit if that is all of it, and otherwise returns -EFBIG. */
int content_read_head(struct cache *cache, uint32_t ino, struct piece **head);

/*
 * Leaves a piece in RAM (or NULL, for a hole), and room on disk for `growth` more bytes. On success
 * nothing has waited since `node` was fetched, so the caller may mark it dirty and change it.
 */
int content_prepare(struct cache *cache, uint32_t ino, uint32_t index, uint32_t growth,
                    struct node *node, struct piece **piece);

/* dirty_add(), which also cancels any eviction. Does not wait. */
struct piece *content_mark_dirty(struct cache *cache, struct node *node, uint32_t index);

/* ---- Hints (hints.c). These may wait. ---- */

/* Adds `part` to the files that are stored with `page`. */
int hint_collocate(struct cache *cache, uint32_t page, uint32_t part);

/* The same for a hint that will come again. -EAGAIN if following it would cost too much now,
 * and -EALREADY if one read brings both as it is. */
int hint_if_cheap(struct cache *cache, uint32_t page, uint32_t part);

/* A proxy's file with this URL that was recently written or read, or 0. */
uint32_t hint_find_url(struct cache *cache, struct text url);

#endif
