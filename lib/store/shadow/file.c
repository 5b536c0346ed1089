/* The memory file, and the areas that are mapped from it. */
#include <fcntl.h>
#include <sys/mman.h>
#include <sys/resource.h>
#include <unistd.h>

#include "store/shadow/private.h"

#ifndef MADV_COLLAPSE
#define MADV_COLLAPSE 25 /* Linux 6.1 */
#endif

#define FILE_BYTES (1ULL << 62)

int shadow_create(void)
{
    struct rlimit limit;

    /* Going past it would raise SIGXFSZ. */
    if (getrlimit(RLIMIT_FSIZE, &limit) == 0 && limit.rlim_cur < FILE_BYTES)
        return -EFBIG;

    int fd = memfd_create("ucfs-shadow", MFD_CLOEXEC);
    if (fd < 0)
        return -errno;
    if (ftruncate(fd, FILE_BYTES) == 0)
        return fd;

    int err = -errno;
    close(fd);
    return err;
}

static bool map_over(void *address, size_t size, int fd, uint64_t at, int flags)
{
    return mmap(address, size, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_FIXED | flags, fd,
                (off_t)at) != MAP_FAILED;
}

static uint8_t *map_ring(int fd)
{
    uint8_t *ring = mmap(NULL, 2 * RING_BYTES, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);

    if (ring == MAP_FAILED)
        return NULL;
    if (map_over(ring, RING_BYTES, fd, RING_AT, 0) &&
        map_over(ring + RING_BYTES, RING_BYTES, fd, RING_AT, 0)) {
        madvise(ring, 2 * RING_BYTES, MADV_DONTDUMP); /* a core dump would fill its holes */
        return ring;
    }
    munmap(ring, 2 * RING_BYTES);
    return NULL;
}

void shadow_punch(const struct shadow *shadow, uint64_t from, uint64_t to)
{
    uint64_t page = sysconf(_SC_PAGESIZE);

    from = round_up(from, page);
    to = round_down(to, page);
    if (from < to)
        fallocate(shadow->fd, FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE, (off_t)from,
                  (off_t)(to - from));
}

int shadow_attach(struct shadow *shadow, int fd, bool inheriting)
{
    struct shadow_header *header =
        mmap(NULL, sizeof(*header), PROT_READ | PROT_WRITE, MAP_SHARED, fd, 0);

    if (header == MAP_FAILED)
        return -errno;
    *shadow = (struct shadow){.header = header, .fd = fd, .ring = map_ring(fd)};
    if (!shadow->ring)
        return -ENOMEM;
    if (!inheriting) {
        shadow_punch(shadow, 0, FILE_BYTES);
        header->areas_end = AREAS_AT;
        return 0;
    }
    shadow->end = header->published;
    shadow->inherited_end = header->areas_end;
    return shadow->inherited_end < AREAS_AT ? -ESTALE : 0;
}

void shadow_freeze(struct shadow *shadow)
{
    shadow->logging = false;
    shadow->fd = -1;
}

void shadow_destroy(struct shadow *shadow)
{
    if (shadow->ring)
        munmap(shadow->ring, 2 * RING_BYTES);
    if (shadow->header)
        munmap(shadow->header, sizeof(*shadow->header));
    map_free_values(&shadow->pieces);
    map_free_values(&shadow->clusters);
}

uint64_t shadow_published(int fd)
{
    uint64_t published;

    return pread(fd, &published, sizeof(published), offsetof(struct shadow_header, published)) ==
                   sizeof(published)
               ? published
               : 0;
}

struct shadow_lookup *shadow_lookups(const struct shadow *shadow)
{
    return shadow->header ? shadow->header->lookups : NULL;
}

/* ---- Areas ---- */

/* By default, shared memory gets huge pages only on demand, and not where it is empty. */
static void make_huge(uint8_t *area, size_t size)
{
    madvise(area, size, MADV_HUGEPAGE);
    for (size_t at = 0; at < size; at += HUGE_PAGE)
        area[at] = 0;
    madvise(area, size, MADV_COLLAPSE);
}

void *shadow_map(struct shadow *shadow, size_t size, size_t alignment, uint64_t *at)
{
    uint8_t *area = alignment > BLOCK_BYTES ? must_map_huge(size, alignment) : must_map(size);
    bool huge = alignment >= HUGE_PAGE;

    *at = 0;
    if (!shadow->header)
        return area;
    *at = shadow->header->areas_end;
    shadow->header->areas_end = *at + round_up(size, HUGE_PAGE);

    bool mapped = map_over(area, size, shadow->fd, *at, huge ? 0 : MAP_POPULATE);
    ASSERT(mapped);
    madvise(area, size, MADV_DONTDUMP); /* callers wait while a core is written */
    if (huge)
        make_huge(area, size);
    return area;
}

void shadow_unmap(const struct shadow *shadow, void *area, size_t size, uint64_t at)
{
    munmap(area, size);
    if (shadow->header && shadow->fd >= 0)
        shadow_punch(shadow, at, at + round_up(size, HUGE_PAGE));
}
