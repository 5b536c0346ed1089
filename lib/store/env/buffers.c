/*
 * Cluster-sized, aligned buffers for device I/O. The first few come from huge pages: the kernel
 * splits a request at 128 or so discontiguous pages, which would double the writes.
 */
#include <sys/mman.h>

#include "store/env/private.h"

#define HUGE_PAGE (2 * MIB)
#define ARENA_BUFFERS 4
#define MAP_FROM (128 * KIB) /* malloc would keep these for good, in a heap for each thread */

void buffers_init(struct buffer_pool *pool, size_t size)
{
    bool huge = ARENA_BUFFERS * size >= HUGE_PAGE / 2;

    pool->arena_size = huge ? round_up(ARENA_BUFFERS * size, HUGE_PAGE) : ARENA_BUFFERS * size;
    pool->arena = must_alloc_aligned(pool->arena_size, huge ? HUGE_PAGE : BLOCK_BYTES);
    if (huge)
        madvise(pool->arena, pool->arena_size, MADV_HUGEPAGE);
    for (size_t end = pool->arena_size; end; end -= size)
        *vector_push(&pool->idle) = pool->arena + end - size;
}

void buffers_destroy(struct buffer_pool *pool)
{
    vector_free(&pool->idle);
    map_clear(&pool->mapped);
    free(pool->arena);
}

uint8_t *buffer_take(struct env *env, size_t size)
{
    struct buffer_pool *pool = &env->buffers;

    ASSERT(size <= env->super.cluster_size);
    /* Small reads, however many, leave some for the writer. */
    if (pool->idle.count > (size < env->super.cluster_size ? 1 : 0))
        return pool->idle.items[--pool->idle.count];
    if (size < MAP_FROM)
        return must_alloc_aligned(size, BLOCK_BYTES);

    uint8_t *buffer = must_map(size);
    map_set_number(&pool->mapped, (uintptr_t)buffer, size);
    return buffer;
}

void buffer_give_back(struct env *env, uint8_t *buffer)
{
    struct buffer_pool *pool = &env->buffers;
    size_t mapped_size = map_get_number(&pool->mapped, (uintptr_t)buffer);

    if (mapped_size) {
        map_remove(&pool->mapped, (uintptr_t)buffer);
        munmap(buffer, mapped_size);
    } else if ((uintptr_t)buffer - (uintptr_t)pool->arena < pool->arena_size) {
        *vector_push(&pool->idle) = buffer;
    } else {
        free(buffer);
    }
}
