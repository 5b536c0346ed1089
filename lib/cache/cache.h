/*
 * The cache: files' pieces in RAM, on their way to and from the store, and the background work
 * that keeps room for them. The store's lock guards it all, but for the shelves (shelf.h).
 *
 * A piece is dirty, and then has no place on disk and belongs to a draft; or clean, and then has
 * a place and is in one of three tiers.
 */
#ifndef UCFS_CACHE_CACHE_H
#define UCFS_CACHE_CACHE_H

#include "cache/apache.h"
#include "cache/draft.h"
#include "cache/evict.h"
#include "cache/expected.h"
#include "cache/load.h"
#include "cache/pins.h"
#include "cache/ram.h"
#include "cache/shelf.h"
#include "cache/upkeep.h"
#include "store/tree.h"

struct cache {
    struct store store;
    struct ram ram;
    struct drafts drafts;
    struct loads loads;
    struct expected_keys expected;
    struct eviction eviction;
    struct pins pins;
    struct apache apache;
    struct upkeep upkeep;
    struct shelves shelves;
};

/* The caller has set the store's config, hooks and clock. Takes the devices. No lock is held. */
int cache_open(struct cache *cache, struct device **devices, size_t count,
               struct ucfs_error *error);

/* Writes nothing. No lock is held. */
void cache_destroy(struct cache *cache);

/* Gives references back. Does not wait. */
void cache_release(struct cache *cache, uint32_t ino, uint64_t references);

/* ---- A file's content (content.c). Each may wait, and gives -ESTALE if the inode went. ---- */

ssize_t content_read(struct cache *cache, uint32_t ino, void *buffer, size_t size, uint64_t offset,
                     unsigned flags);

/* Sets the file's times to `time`, or if that is 0 to now. */
ssize_t content_write(struct cache *cache, uint32_t ino, const void *data, size_t size,
                      uint64_t offset, int64_t time);
int content_resize(struct cache *cache, uint32_t ino, uint64_t size);

/* Gives a file's head. Counts a hit if that is all of it, and otherwise returns -EFBIG. */
int content_read_head(struct cache *cache, uint32_t ino, struct piece **head);

/*
 * Leaves a piece in RAM (or NULL, for a hole), and room on disk for `growth` more bytes. On success
 * nothing has waited since `node` was fetched, so the caller may draft_soil() it and change it.
 */
int content_prepare(struct cache *cache, uint32_t ino, uint32_t index, uint32_t growth,
                    struct node *node, struct piece **piece);

/* ---- A head's meta (meta.c). These do not wait. ---- */

/* `head` may be NULL. `name` is "" for the kinds that have none. */
bool meta_find(const struct piece *head, enum meta_kind kind, const char *name,
               struct meta_item *item);

/* Would it fit, in place of any item of that kind and name? */
bool meta_fits(const struct cache *cache, const struct piece *head, enum meta_kind kind,
               const char *name, size_t size);

/* Sets an item of a dirty head, or with a NULL `value` removes it. It must fit. */
void meta_set(struct cache *cache, struct piece *head, enum meta_kind kind, const char *name,
              const void *value, size_t size);

/* ---- Hints (hints.c) ---- */

/* Adds `part` to the files that are stored with `page`. May wait. */
int hint_collocate(struct cache *cache, uint32_t page, uint32_t part);

/* What a page comes to with its parts, or 0 if it has none or its head is not in RAM. */
uint64_t hint_family_bytes(const struct cache *cache, const struct node *page);

/* Steps through a page's parts, skipping those that are gone. Start with *at = 0. */
bool hint_next_part(const struct cache *cache, const struct piece *head, size_t *at,
                    struct node *part);

#endif
