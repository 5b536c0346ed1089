#include "store/buffers.h"

#include <sys/mman.h>

#include "disk/device.h"

#define HUGE_PAGE (2 * MIB)
#define ARENA_BUFFERS 4
#define MAP_FROM (128 * KIB) /* malloc would keep these for good, in a heap for each thread */

void buffers_init(struct buffers *buffers, size_t size)
{
    bool huge = ARENA_BUFFERS * size >= HUGE_PAGE / 2;

    buffers->size = size;
    buffers->arena_size = huge ? round_up(ARENA_BUFFERS * size, HUGE_PAGE) : ARENA_BUFFERS * size;
    buffers->arena = must_alloc_aligned(buffers->arena_size, huge ? HUGE_PAGE : BLOCK_BYTES);
    if (huge)
        madvise(buffers->arena, buffers->arena_size, MADV_HUGEPAGE);
    for (size_t end = buffers->arena_size; end; end -= size)
        *vector_push(&buffers->idle) = buffers->arena + end - size;
}

void buffers_destroy(struct buffers *buffers)
{
    vector_free(&buffers->idle);
    map_clear(&buffers->mapped);
    free(buffers->arena);
}

uint8_t *buffers_take(struct buffers *buffers, size_t size)
{
    ASSERT(size <= buffers->size);
    /* Small reads, however many, leave some for the writer. */
    if (buffers->idle.count > (size < buffers->size ? 1 : 0))
        return buffers->idle.items[--buffers->idle.count];
    if (size < MAP_FROM)
        return must_alloc_aligned(size, BLOCK_BYTES);

    uint8_t *buffer = must_map(size);
    map_set_number(&buffers->mapped, (uintptr_t)buffer, size);
    return buffer;
}

void buffers_give_back(struct buffers *buffers, uint8_t *buffer)
{
    size_t mapped_size = map_get_number(&buffers->mapped, (uintptr_t)buffer);

    if (mapped_size) {
        map_remove(&buffers->mapped, (uintptr_t)buffer);
        munmap(buffer, mapped_size);
    } else if ((uintptr_t)buffer - (uintptr_t)buffers->arena < buffers->arena_size) {
        *vector_push(&buffers->idle) = buffer;
    } else {
        free(buffer);
    }
}
