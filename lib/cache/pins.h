/* Pinned files: how much they take, and the pin_max= limit on that. None of this waits. */
#ifndef UCFS_CACHE_PINS_H
#define UCFS_CACHE_PINS_H

#include "cache/ram.h"

struct pins {
    uint64_t promised_bytes; /* to their dirty pieces, for both copies */
    struct map exempt;       /* files that are never refused, among those named since the mount */
};

void pins_destroy(struct pins *pins);

/* Squid's index, without which its other files are of little use. It is pinned from the start. */
bool name_is_precious(const char *name);

/* Squid dies if it cannot write that file, so the limit does not hold for it. */
void pins_note_name(struct pins *pins, uint32_t ino, const char *name);
void pins_forget(struct pins *pins, uint32_t ino);

/* Second copies included. */
uint64_t pins_bytes(const struct cache *cache);

/* May `growth` more bytes be pinned, in this file (or 0, for a new one)? 0 or -EDQUOT. */
int pins_admit(struct cache *cache, uint32_t ino, uint64_t growth);

/* Pins or unpins a node, and sees to its second copies. */
void pins_set(struct cache *cache, struct node *node, bool pinned);

#endif
