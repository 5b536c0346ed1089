#include "base/table.h"

#include <sys/mman.h>

void table_reserve(struct table *table, uint64_t count)
{
    while (table->chunks.count * TABLE_CHUNK_ITEMS < count) {
        char *chunk = mmap(NULL, TABLE_CHUNK_ITEMS * table->item_size, PROT_READ | PROT_WRITE,
                           MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);

        ASSERT(chunk != MAP_FAILED);
        *vector_push(&table->chunks) = chunk;
    }
}

void table_clear(struct table *table)
{
    for (size_t i = 0; i < table->chunks.count; i++)
        munmap(table->chunks.items[i], TABLE_CHUNK_ITEMS * table->item_size);
    vector_free(&table->chunks);
}
