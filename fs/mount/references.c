#include "references.h"

#include <pthread.h>
#include <stdlib.h>

#include "kept.h"

#define CHUNK_INODES 65536
#define CHUNKS ((UINT64_C(1) << 32) / CHUNK_INODES)

/* A byte for each inode. Few have more references than that holds, so the rest takes little RAM. */
static struct kept_table first = KEPT_TABLE(KEY_REFERENCES, CHUNK_INODES, CHUNKS);
static struct kept_table rest =
    KEPT_TABLE(KEY_MORE_REFERENCES, CHUNK_INODES * sizeof(uint64_t), CHUNKS);
static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER; /* guards both */

/* As the library does: a crash is recovered from, and a forgotten reference is not. */
static void *chunk_of(struct kept_table *table, uint32_t ino)
{
    void *chunk = kept_table_make(table, ino / CHUNK_INODES);

    if (!chunk)
        abort();
    return chunk;
}

static uint8_t *first_of(uint32_t ino)
{
    return (uint8_t *)chunk_of(&first, ino) + ino % CHUNK_INODES;
}

/* Only for an inode whose byte is full. */
static uint64_t *rest_of(uint32_t ino)
{
    return (uint64_t *)chunk_of(&rest, ino) + ino % CHUNK_INODES;
}

void references_add(uint32_t ino)
{
    pthread_mutex_lock(&lock);

    uint8_t *count = first_of(ino);
    if (*count < UINT8_MAX)
        ++*count;
    else
        ++*rest_of(ino);
    pthread_mutex_unlock(&lock);
}

void references_remove(uint32_t ino, uint64_t count)
{
    pthread_mutex_lock(&lock);

    uint8_t *few = first_of(ino);
    if (*few == UINT8_MAX) {
        uint64_t *more = rest_of(ino), taken = count < *more ? count : *more;

        *more -= taken;
        count -= taken;
        kept_in_order();
    }
    *few -= count < *few ? count : *few;
    pthread_mutex_unlock(&lock);
}

void references_visit(void (*visit)(uint32_t ino, uint64_t count))
{
    const uint8_t *counts;

    for (uint32_t chunk = 0; (counts = kept_table_find(&first, chunk)); chunk++) {
        for (uint32_t at = 0, ino = chunk * CHUNK_INODES; at < CHUNK_INODES; at++, ino++)
            if (counts[at])
                visit(ino, counts[at] + (counts[at] == UINT8_MAX ? *rest_of(ino) : 0));
    }
}
