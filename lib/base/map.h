/* A hash table from 64-bit keys to pointers, or to non-zero numbers. All zeros is an empty one. */
#ifndef UCFS_BASE_MAP_H
#define UCFS_BASE_MAP_H

#include "base/base.h"

struct map_slot {
    uint64_t key;
    union {
        void *value; /* NULL: vacant */
        uintptr_t number;
    };
};

struct map {
    struct map_slot *slots;
    size_t count, capacity;
};

/* The body must not change the map. */
/* NOLINTBEGIN(bugprone-macro-parentheses): it declares a variable */
#define map_for_each(slot, map) \
    for (struct map_slot *slot = map_next(map, NULL); slot; slot = map_next(map, slot))
/* NOLINTEND(bugprone-macro-parentheses) */

void *map_get(const struct map *map, uint64_t key);
uintptr_t map_get_number(const struct map *map, uint64_t key);
void map_set(struct map *map, uint64_t key, void *value);
void map_set_number(struct map *map, uint64_t key, uintptr_t number);
void map_remove(struct map *map, uint64_t key);
struct map_slot *map_next(const struct map *map, struct map_slot *previous);

/* Some slot of a map that is not empty, for emptying it in linear time. Start `cursor` at 0. */
struct map_slot *map_next_from(const struct map *map, size_t *cursor);

/* Leaves an empty map. The values stay their owner's. */
void map_clear(struct map *map);

/* The same for a map that owns its values: it frees each. */
void map_free_values(struct map *map);

#endif
