/* Growable arrays. All zeros is an empty one. */
#ifndef UCFS_BASE_VECTOR_H
#define UCFS_BASE_VECTOR_H

#include "base/base.h"

#define VECTOR(type)            \
    struct {                    \
        type *items;            \
        size_t count, capacity; \
    }

/* Opens an uninitialised gap at `at`, and returns it. */
#define vector_insert(vector, at)                  \
    ((__typeof__((vector)->items))vector_open_gap( \
        &(vector)->items, &(vector)->count, &(vector)->capacity, vector_item_size(vector), at))

#define vector_push(vector) vector_insert(vector, (vector)->count)

#define vector_erase(vector, at, how_many) \
    vector_close_gap((vector)->items, &(vector)->count, vector_item_size(vector), at, how_many)

#define vector_free(vector) (free((vector)->items), memset(vector, 0, sizeof(*(vector))))

/* Gives back its room to grow. */
#define vector_shrink(vector)              \
    ((vector)->capacity = (vector)->count, \
     (vector)->items = must_realloc((vector)->items, (vector)->count * vector_item_size(vector)))

#define vector_sort(vector, compare)                                                              \
    ((vector)->count ? qsort((vector)->items, (vector)->count, vector_item_size(vector), compare) \
                     : (void)0)

#define vector_item_size(vector) sizeof(__typeof__(*(vector)->items))

void *vector_open_gap(void *items_pointer, size_t *count, size_t *capacity, size_t item_size,
                      size_t at);
void vector_close_gap(void *items, size_t *count, size_t item_size, size_t at, size_t how_many);

/* In items sorted by `first`, their first member, of 32 or 64 bits: the first at or above `key`. */
#define vector_search(vector, first, key)                                               \
    vector_lower_bound((vector)->items, (vector)->count, vector_item_size(vector), key, \
                       sizeof((vector)->items->first))

size_t vector_lower_bound(const void *items, size_t count, size_t item_size, uint64_t key,
                          size_t key_size);

#endif
