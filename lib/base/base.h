/* Assertions, arithmetic and allocation, for every layer. */
#ifndef UCFS_BASE_BASE_H
#define UCFS_BASE_BASE_H

#include <errno.h>
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>
#include <sys/param.h>

#define KIB 1024ULL
#define MIB (1024 * KIB)
#define HUGE_PAGE (2 * MIB)
#define COUNT_OF(array) (sizeof(array) / sizeof((array)[0]))
#define CONTAINER_OF(pointer, type, member) ((type *)((char *)(pointer)-offsetof(type, member)))

/* Always on: stopping loses one commit at most, and going on could write nonsense to a disk. */
#define ASSERT(condition) ((condition) ? (void)0 : panic(__FILE__, __LINE__, #condition))

_Noreturn void panic(const char *file, int line, const char *what);

static inline uint64_t round_down(uint64_t value, uint64_t unit)
{
    return value - value % unit;
}

static inline uint64_t divide_up(uint64_t value, uint64_t unit)
{
    return (value + unit - 1) / unit;
}

static inline uint64_t round_up(uint64_t value, uint64_t unit)
{
    return divide_up(value, unit) * unit;
}

/* a - b, or 0 */
static inline uint64_t excess(uint64_t a, uint64_t b)
{
    return a > b ? a - b : 0;
}

static inline uint64_t key_pair(uint32_t high, uint32_t low)
{
    return (uint64_t)high << 32 | low;
}

/* For allocations whose size the library bounds. They panic if there is no memory. */
void *must_alloc(size_t size); /* zeroed */
void *must_realloc(void *memory, size_t size);
void *must_alloc_aligned(size_t size, size_t alignment); /* not zeroed */
void *must_map(size_t size); /* zeroed pages, for munmap(); only those touched take RAM */
void *must_map_huge(size_t size, size_t alignment);    /* the same, in huge pages if it can be */
char *must_copy_text(const char *text, size_t length); /* adds a NUL */

uint64_t random_u64(void);

#endif
