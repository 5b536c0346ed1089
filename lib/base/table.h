/* A large array that grows by whole chunks: nothing moves, and untouched pages take no RAM. */
#ifndef UCFS_BASE_TABLE_H
#define UCFS_BASE_TABLE_H

#include "base/vector.h"

#define TABLE_CHUNK_ITEMS 65536u

struct table {
    VECTOR(char *) chunks;
    size_t item_size;
};

/* Makes items 0 to count - 1 exist. New ones are zero. */
void table_reserve(struct table *table, uint64_t count);
void table_clear(struct table *table);

static inline void *table_at(const struct table *table, uint64_t at)
{
    ASSERT(at / TABLE_CHUNK_ITEMS < table->chunks.count);
    return table->chunks.items[at / TABLE_CHUNK_ITEMS] + at % TABLE_CHUNK_ITEMS * table->item_size;
}

#endif
