#include "lost.h"

#include <stdlib.h>

#include "notifier.h"

static uint32_t *inodes;
static size_t count, capacity;

void lost_add(uint32_t ino)
{
    if (count == capacity) {
        capacity = 2 * capacity + 1;
        inodes = reallocarray(inodes, capacity, sizeof(*inodes));
        if (!inodes)
            abort();
    }
    inodes[count++] = ino;
    notifier_drop_attributes(ino); /* so that the next path walk finds it absent */
}

static int by_number(const void *a, const void *b)
{
    uint32_t first = *(const uint32_t *)a, second = *(const uint32_t *)b;

    return (first > second) - (first < second);
}

/* The number may have gone to another file since. */
bool lost_has(struct ucfs *volume, uint64_t ino)
{
    struct ucfs_attr attr;

    return count && bsearch(&(uint32_t){ino}, inodes, count, sizeof(*inodes), by_number) &&
           ucfs_stat(volume, ino, &attr) == 0 && attr.lost;
}
