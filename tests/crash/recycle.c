/*
 * Linked in place of the library's mmap() and munmap(). Every recovery maps its RAM cache afresh,
 * and the page faults would be half the cost of a cut, so small mappings are cleared and used
 * again instead. For one thread only.
 */
#include <stdbool.h>
#include <stdint.h>
#include <string.h>
#include <sys/mman.h>

#define CHUNK_BYTES ((size_t)512 << 10)
#define CHUNKS 128

void *real_mmap(void *at, size_t size, int protection, int flags, int fd,
                off_t offset) __asm__("__real_mmap64");
void *recycling_mmap(void *at, size_t size, int protection, int flags, int fd,
                     off_t offset) __asm__("__wrap_mmap64");
int real_munmap(void *at, size_t size) __asm__("__real_munmap");
int recycling_munmap(void *at, size_t size) __asm__("__wrap_munmap");

static _Alignas(4096) uint8_t chunks[CHUNKS][CHUNK_BYTES];
static size_t mapped_bytes[CHUNKS]; /* a mapping may be given back in parts */
static bool overlaid[CHUNKS];       /* by part of a shadow, which must not be cleared */

static size_t chunk_of(const void *at)
{
    return ((uintptr_t)at - (uintptr_t)chunks) / CHUNK_BYTES;
}

void *recycling_mmap(void *at, size_t size, int protection, int flags, int fd, off_t offset)
{
    for (size_t i = 0; flags & MAP_ANONYMOUS && size <= CHUNK_BYTES && i < CHUNKS; i++) {
        if (!mapped_bytes[i]) {
            mapped_bytes[i] = size;
            return memset(chunks[i], 0, size);
        }
    }
    if (chunk_of(at) < CHUNKS)
        overlaid[chunk_of(at)] = true;
    return real_mmap(at, size, protection, flags, fd, offset);
}

int recycling_munmap(void *at, size_t size)
{
    size_t i = chunk_of(at);

    if (i >= CHUNKS)
        return real_munmap(at, size);
    mapped_bytes[i] -= size;
    if (overlaid[i])
        real_mmap(at, size, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS | MAP_FIXED, -1, 0);
    overlaid[i] = false;
    return 0;
}
