#include "base/base.h"

#include <stdio.h>
#include <sys/mman.h>
#include <sys/random.h>
#include <syslog.h>

#define SMALL_BLOCK 1024

void panic(const char *file, int line, const char *what)
{
    fprintf(stderr, "ucfs: %s:%d: assertion failed: %s\n", file, line, what);
    syslog(LOG_CRIT, "%s:%d: assertion failed: %s", file, line, what);
    abort();
}

void *must_alloc(size_t size)
{
    /* Before 2.41, glibc's calloc() passes by the thread's cache of small blocks. */
    void *memory = size > SMALL_BLOCK ? calloc(1, size) : malloc(MAX(size, 1));

    ASSERT(memory);
    if (size <= SMALL_BLOCK)
        explicit_bzero(memory, size); /* the compiler would turn memset() back into calloc() */
    return memory;
}

void *must_realloc(void *memory, size_t size)
{
    void *moved = realloc(memory, MAX(size, 1));

    ASSERT(moved);
    return moved;
}

void *must_alloc_aligned(size_t size, size_t alignment)
{
    void *memory = aligned_alloc(alignment, round_up(size, alignment));

    ASSERT(memory);
    return memory;
}

void *must_map(size_t size)
{
    void *memory = mmap(NULL, size, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);

    ASSERT(memory != MAP_FAILED);
    return memory;
}

void *must_map_huge(size_t size, size_t alignment)
{
    char *start = must_map(size + alignment);

    /* The highest aligned part, so that it adjoins the one before and they share a mapping. */
    size_t lead = alignment - (uintptr_t)start % alignment;
    munmap(start, lead);
    if (lead < alignment)
        munmap(start + lead + size, alignment - lead);
    madvise(start + lead, size, MADV_HUGEPAGE);
    return start + lead;
}

char *must_copy_text(const char *text, size_t length)
{
    return memcpy(must_alloc(length + 1), text, length);
}

uint64_t random_u64(void)
{
    uint64_t value = 0;

    while (getrandom(&value, sizeof(value), 0) != sizeof(value))
        ASSERT(errno == EINTR);
    return value;
}
