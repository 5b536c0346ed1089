/* Open addressing with linear probing. Removal closes its gap, so there are no tombstones. */
#include "base/map.h"

#define MIN_CAPACITY 16

static size_t home_of(const struct map *map, uint64_t key)
{
    key = (key ^ key >> 32) * 0x9e3779b97f4a7c15ULL;
    return (key ^ key >> 29) & (map->capacity - 1);
}

/* The slot that holds `key`, or the vacant one where it would go. */
static struct map_slot *probe(const struct map *map, uint64_t key)
{
    size_t at = home_of(map, key);

    while (map->slots[at].number && map->slots[at].key != key)
        at = (at + 1) & (map->capacity - 1);
    return &map->slots[at];
}

static void resize(struct map *map, size_t capacity)
{
    struct map old = *map;

    map->slots = must_alloc(capacity * sizeof(*map->slots));
    map->capacity = capacity;
    map_for_each (slot, &old)
        *probe(map, slot->key) = *slot;
    free(old.slots);
}

void *map_get(const struct map *map, uint64_t key)
{
    return map->count ? probe(map, key)->value : NULL;
}

uintptr_t map_get_number(const struct map *map, uint64_t key)
{
    return map->count ? probe(map, key)->number : 0;
}

void map_set_number(struct map *map, uint64_t key, uintptr_t number)
{
    ASSERT(number);
    if (map->count >= map->capacity / 4 * 3)
        resize(map, MAX(map->capacity * 2, MIN_CAPACITY));

    struct map_slot *slot = probe(map, key);
    map->count += !slot->number;
    *slot = (struct map_slot){.key = key, .number = number};
}

void map_set(struct map *map, uint64_t key, void *value)
{
    map_set_number(map, key, (uintptr_t)value);
}

void map_remove(struct map *map, uint64_t key)
{
    if (!map_get_number(map, key))
        return;

    size_t mask = map->capacity - 1;
    size_t gap = probe(map, key) - map->slots;
    for (size_t at = (gap + 1) & mask; map->slots[at].number; at = (at + 1) & mask) {
        if (((at - home_of(map, map->slots[at].key)) & mask) >= ((at - gap) & mask)) {
            map->slots[gap] = map->slots[at];
            gap = at;
        }
    }
    map->slots[gap].number = 0;
    if (--map->count < map->capacity / 16 && map->capacity > MIN_CAPACITY)
        resize(map, map->capacity / 2);
}

struct map_slot *map_next(const struct map *map, struct map_slot *previous)
{
    for (size_t at = previous ? previous - map->slots + 1 : 0; at < map->capacity; at++)
        if (map->slots[at].number)
            return &map->slots[at];
    return NULL;
}

struct map_slot *map_next_from(const struct map *map, size_t *cursor)
{
    ASSERT(map->count);
    for (*cursor %= map->capacity; !map->slots[*cursor].number;)
        *cursor = (*cursor + 1) % map->capacity;
    return &map->slots[*cursor];
}

void map_clear(struct map *map)
{
    free(map->slots);
    *map = (struct map){0};
}

void map_free_values(struct map *map)
{
    map_for_each (slot, map)
        free(slot->value);
    map_clear(map);
}
