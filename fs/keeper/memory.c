/* Kept memory: a memory file for each table, which grows a chunk at a time. */
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <unistd.h>

#include "kept.h"

#define CHUNK_GRAIN 65536 /* a multiple of any page size */

static size_t stride_of(const struct kept_table *table)
{
    return (table->chunk_bytes + CHUNK_GRAIN - 1) / CHUNK_GRAIN * CHUNK_GRAIN;
}

static void open_file(struct kept_table *table)
{
    struct stat status;

    table->fd = kept_take(table->key);
    if (table->fd >= 0 && fstat(table->fd, &status) == 0)
        table->count = status.st_size / stride_of(table);
    if (table->fd >= 0 || !kept_is_whole())
        return;
    table->fd = memfd_create("ucfs-kept", MFD_CLOEXEC);
    if (table->fd < 0 || !kept_put(table->key, table->fd))
        kept_give_up();
}

static bool open_table(struct kept_table *table)
{
    if (!table->chunks && (table->chunks = calloc(table->chunks_max, sizeof(*table->chunks))))
        open_file(table);
    return table->chunks;
}

static void *map_chunk(struct kept_table *table, size_t index)
{
    off_t stride = (off_t)stride_of(table), at = table->fd < 0 ? 0 : (off_t)index * stride;

    if (index >= table->count && table->fd >= 0 && ftruncate(table->fd, at + stride) < 0)
        return NULL;

    void *chunk = mmap(NULL, stride, PROT_READ | PROT_WRITE,
                       MAP_SHARED | (table->fd < 0 ? MAP_ANONYMOUS : 0), table->fd, at);
    if (chunk == MAP_FAILED)
        return NULL;
    if (index >= table->count)
        table->count = index + 1;
    return table->chunks[index] = chunk;
}

void *kept_table_make(struct kept_table *table, size_t index)
{
    if (index >= table->chunks_max || !open_table(table))
        return NULL;
    return table->chunks[index] ? table->chunks[index] : map_chunk(table, index);
}

void *kept_table_find(struct kept_table *table, size_t index)
{
    if (open_table(table) && index >= table->count)
        return NULL;

    /* As the library does: a crash is recovered from, and a forgotten chunk is not. */
    void *chunk = kept_table_make(table, index);
    if (!chunk)
        abort();
    return chunk;
}

void kept_table_wipe(const struct kept_table *table, void *chunk)
{
    if (madvise(chunk, stride_of(table), MADV_REMOVE) < 0)
        explicit_bzero(chunk, table->chunk_bytes);
}

void kept_table_close(struct kept_table *table)
{
    if (!table->chunks)
        return;
    for (size_t index = 0; index < table->count; index++)
        if (table->chunks[index])
            munmap(table->chunks[index], stride_of(table));
    if (table->fd >= 0)
        close(table->fd);
    free(table->chunks);
    table->chunks = NULL;
    table->count = 0;
}
