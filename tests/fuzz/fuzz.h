/* What every fuzz target shares. A target states its properties with ASSERT(). */
#ifndef UCFS_TESTS_FUZZ_H
#define UCFS_TESTS_FUZZ_H

#include "base/base.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

/* Is the part wholly inside the whole? An empty part is inside anything. */
static inline bool within(const void *part, size_t length, const void *whole, size_t size)
{
    uintptr_t offset = (uintptr_t)part - (uintptr_t)whole;

    return length == 0 || (offset <= size && length <= size - offset);
}

/* The input, cut or zero-filled to exactly `length`, so that ASan sees an overrun. Free it. */
static inline void *resized(const uint8_t *data, size_t size, size_t length)
{
    void *copy = calloc(1, MAX(length, 1));

    ASSERT(copy);
    memcpy(copy, data, size < length ? size : length);
    return copy;
}

static inline void flip_bit(uint8_t *bytes, size_t size, uint64_t choice)
{
    bytes[choice / 8 % size] ^= 1 << choice % 8;
}

/* Error messages and log lines promise this, whatever they quote. */
static inline bool is_printable_line(const char *text)
{
    for (const char *c = text; *c; c++)
        if ((unsigned char)*c < ' ' || *c == 0x7f)
            return false;
    return *text != '\0';
}

#endif
