#include "base/vector.h"

void *vector_open_gap(void *items_pointer, size_t *count, size_t *capacity, size_t item_size,
                      size_t at)
{
    char *items;

    ASSERT(at <= *count);
    memcpy(&items, items_pointer, sizeof(items));
    if (*count == *capacity) {
        *capacity += *capacity / 2 + 1;
        items = must_realloc(items, *capacity * item_size);
        memcpy(items_pointer, &items, sizeof(items));
    }
    char *gap = items + at * item_size;
    memmove(gap + item_size, gap, (*count - at) * item_size);
    ++*count;
    return gap;
}

void vector_close_gap(void *items, size_t *count, size_t item_size, size_t at, size_t how_many)
{
    ASSERT(at + how_many <= *count);
    if (!how_many)
        return;
    char *gap = (char *)items + at * item_size;
    *count -= how_many;
    memmove(gap, gap + how_many * item_size, (*count - at) * item_size);
}

size_t vector_lower_bound(const void *items, size_t count, size_t item_size, uint64_t key,
                          size_t key_size)
{
    size_t low = 0;

    while (low < count) {
        size_t middle = low + (count - low) / 2;
        const void *item = (const char *)items + middle * item_size;
        uint64_t found = key_size == 8 ? *(const uint64_t *)item : *(const uint32_t *)item;

        if (found < key)
            low = middle + 1;
        else
            count = middle;
    }
    return low;
}
