/*
 * A lookup reads no cluster, so it may find a cold file by its name's hash alone. The name that it
 * used is then kept here, for as long as the reference is, and no data is served or changed until
 * the file's head has shown the same name.
 */
#ifndef UCFS_CACHE_EXPECTED_H
#define UCFS_CACHE_EXPECTED_H

#include "cache/ram.h"

struct expected_keys {
    struct map by_ino; /* owns them */
    struct list queue; /* oldest first; without those that the catalog has failed to confirm */
    uint64_t queued_bytes;
};

void expected_init(struct expected_keys *keys);
void expected_destroy(struct expected_keys *keys);

/* A file may have one at a time. */
void expected_add(struct expected_keys *keys, uint32_t ino, uint32_t parent, const char *name);
bool expected_is(const struct expected_keys *keys, uint32_t ino, uint32_t parent, const char *name);
void expected_remove(struct expected_keys *keys, uint32_t ino);

/* Bounds their RAM, by checking the oldest against the catalog. May wait. */
void expected_trim(struct cache *cache);

/* As load_piece(), after checking any expected key. A file that fails the check is lost. */
int load_checked(struct cache *cache, uint32_t ino, uint32_t index, unsigned flags,
                 struct node *node, struct piece **piece);

#endif
