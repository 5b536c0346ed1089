#include "store/buffers.h"

#include <sys/mman.h>

#include "disk/device.h"

#define HUGE_PAGE (2 * MIB)
#define ARENA_BUFFERS 4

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
    free(buffers->arena);
}

uint8_t *buffers_take(struct buffers *buffers, size_t size)
{
    ASSERT(size <= buffers->size);
    /* Small reads, however many, leave some for the writer. */
    if (buffers->idle.count > (size < buffers->size ? 1 : 0))
        return buffers->idle.items[--buffers->idle.count];
    return must_alloc_aligned(size, BLOCK_BYTES);
}

void buffers_give_back(struct buffers *buffers, uint8_t *buffer)
{
    if ((uintptr_t)buffer - (uintptr_t)buffers->arena < buffers->arena_size)
        *vector_push(&buffers->idle) = buffer;
    else
        free(buffer);
}
