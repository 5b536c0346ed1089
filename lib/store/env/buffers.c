/*
 * Cluster-sized, aligned buffers for device I/O. The first few come from huge pages: the kernel
 * splits a request at 128 or so discontiguous pages, which would double the writes.
 */
#include <sys/mman.h>

#include "store/env/private.h"

#define ARENA_BUFFERS 4
#define MAP_FROM (128 * KIB) /* malloc would keep these for good, in a heap for each thread */

void buffers_init(struct env *env)
{
    struct buffer_pool *pool = &env->buffers;
    size_t size = env->super.cluster_size;
    bool huge = ARENA_BUFFERS * size >= HUGE_PAGE / 2;

    pool->arena_size = huge ? round_up(ARENA_BUFFERS * size, HUGE_PAGE) : ARENA_BUFFERS * size;
    pool->arena =
        shadow_map(&env->shadow, pool->arena_size, huge ? HUGE_PAGE : BLOCK_BYTES, &pool->arena_at);
    for (size_t end = pool->arena_size; end; end -= size)
        *vector_push(&pool->idle) = pool->arena + end - size;
}

void buffers_destroy(struct env *env)
{
    struct buffer_pool *pool = &env->buffers;

    vector_free(&pool->idle);
    map_clear(&pool->mapped);
    if (pool->arena)
        shadow_unmap(&env->shadow, pool->arena, pool->arena_size, pool->arena_at);
}

static bool is_in_arena(const struct buffer_pool *pool, const uint8_t *buffer)
{
    return (uintptr_t)buffer - (uintptr_t)pool->arena < pool->arena_size;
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
    } else if (is_in_arena(pool, buffer)) {
        *vector_push(&pool->idle) = buffer;
    } else {
        free(buffer);
    }
}

uint8_t *buffer_take_shadowed(struct env *env, uint64_t *at)
{
    struct buffer_pool *pool = &env->buffers;

    if (!pool->idle.count)
        return shadow_map(&env->shadow, env->super.cluster_size, BLOCK_BYTES, at);

    uint8_t *buffer = pool->idle.items[--pool->idle.count];
    *at = pool->arena_at + (buffer - pool->arena);
    return buffer;
}

void buffer_give_back_shadowed(struct env *env, uint8_t *buffer, uint64_t at)
{
    if (is_in_arena(&env->buffers, buffer))
        buffer_give_back(env, buffer);
    else
        shadow_unmap(&env->shadow, buffer, env->super.cluster_size, at);
}
