/*
 * Shelves let a get of a small object in RAM skip the store's lock. Each thread uses one shelf,
 * with a lock of its own, so threads share no lock at all. A head goes on a shelf after an ordinary
 * get, and comes off all of them before it or its file changes.
 *
 * Lock order: the store's lock, then a shelf's.
 */
#ifndef UCFS_CACHE_SHELF_H
#define UCFS_CACHE_SHELF_H

#include <pthread.h>

#include "cache/ram.h"

#define SHELVES 16

struct shelf {
    pthread_mutex_t lock;
    struct map items; /* by name hash; owns them */
    uint64_t hits, bytes;
    char apart[64]; /* keeps the next shelf off this one's cache line */
};

struct shelves {
    struct shelf each[SHELVES];
    atomic_uint epoch; /* items from an earlier one do not count */
    char apart[64];
};

void shelves_init(struct shelves *shelves);
void shelves_destroy(struct shelves *shelves);

/* Makes each object's next get an ordinary one, which notes that it is in use. */
void shelves_expire(struct shelves *shelves);

/* Moves their counts into the store's. */
void shelves_collect(struct cache *cache);

/* Lends the object named `name` in the root, if it is on this thread's shelf. Needs no lock. */
bool shelf_get(struct cache *cache, const char *name, size_t length, struct ucfs_object *object);

/* Lends a head that holds all of `node`; and with `keep`, puts it on this thread's shelf. */
void shelf_lend(struct cache *cache, struct piece *head, const struct node *node, bool keep,
                struct ucfs_object *object);

/* `piece` may be NULL. */
void shelf_withdraw(struct cache *cache, struct piece *piece);

#endif
