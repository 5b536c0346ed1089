/*
 * Apache makes a directory or two for nearly every object, and leaves them when the object goes.
 * It makes them again when it needs them, so eviction takes the empty ones. No other directory is
 * ever evicted: a tree counts only once Apache has been seen at work in it, since the mount.
 */
#ifndef UCFS_CACHE_APACHE_H
#define UCFS_CACHE_APACHE_H

#include "cache/ram.h"

struct apache {
    struct map trees; /* by the inode of a CacheRoot; owns them */
    uint32_t hand;    /* the sweep's next inode */
    uint32_t unswept; /* how many it has yet to look at, before it could find nothing new */
    uint64_t emptied; /* store.directories_emptied, when that was last set */
};

void apache_destroy(struct apache *apache);
void apache_forget(struct apache *apache, uint32_t ino);

/* Somebody is trying to make this file. Even a refused try may show Apache. May wait. */
void apache_note_create(struct cache *cache, uint64_t parent, const char *name,
                        const struct node *node);

/* Is this the head of one of Apache's .header files? */
bool apache_is_header(const struct record *head);

/* Such a file has, or had, this name and owner. May wait. */
void apache_note_header(struct cache *cache, uint32_t parent, const char *name, uint32_t uid);

bool apache_sweep_is_due(const struct cache *cache);

/* These two may wait. Sweeps one stretch of the index; true if that freed enough for a step. */
bool apache_sweep_some(struct cache *cache);

/* Sweeps until it finds something; false if there is nothing. */
bool apache_sweep_on(struct cache *cache);

#endif
