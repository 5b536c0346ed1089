/*
 * Cluster-sized, aligned buffers for device I/O. The first few come from huge pages: the kernel
 * splits a request at 128 or so discontiguous pages, which would double the writes.
 */
#ifndef UCFS_STORE_BUFFERS_H
#define UCFS_STORE_BUFFERS_H

#include "base/map.h"
#include "base/vector.h"

struct buffers {
    uint8_t *arena;
    size_t arena_size, size;
    VECTOR(uint8_t *) idle;
    struct map mapped; /* the set of large ones that are out, beyond the arena */
};

void buffers_init(struct buffers *buffers, size_t size);
void buffers_destroy(struct buffers *buffers);

/* The buffer has at least `size` bytes, at most a cluster. It is the caller's until given back. */
uint8_t *buffers_take(struct buffers *buffers, size_t size);
void buffers_give_back(struct buffers *buffers, uint8_t *buffer);

#endif
