#include "base/table.h"

#include <sys/mman.h>

void table_reserve(struct table *table, uint64_t count)
{
    while (table->chunks.count * TABLE_CHUNK_ITEMS < count)
        *vector_push(&table->chunks) = must_map(TABLE_CHUNK_ITEMS * table->item_size);
}

void table_clear(struct table *table)
{
    for (size_t i = 0; i < table->chunks.count; i++)
        munmap(table->chunks.items[i], TABLE_CHUNK_ITEMS * table->item_size);
    vector_free(&table->chunks);
}
