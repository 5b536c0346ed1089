/* What every fuzz target shares. A target states its properties with require(). */
#ifndef UCFS_TESTS_FUZZ_H
#define UCFS_TESTS_FUZZ_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

#define require(condition) require_at(condition, #condition, __FILE__, __LINE__)

static inline void require_at(bool holds, const char *condition, const char *file, int line)
{
    if (holds)
        return;
    fprintf(stderr, "%s:%d: does not hold: %s\n", file, line, condition);
    abort();
}

/* Is the part wholly inside the whole? An empty part is inside anything. */
static inline bool within(const void *part, size_t length, const void *whole, size_t size)
{
    uintptr_t offset = (uintptr_t)part - (uintptr_t)whole;

    return length == 0 || (offset <= size && length <= size - offset);
}

/* The input, cut or zero-filled to exactly `length`, so that ASan sees an overrun. Free it. */
static inline void *resized(const uint8_t *data, size_t size, size_t length)
{
    void *copy = calloc(1, length);

    require(copy);
    memcpy(copy, data, size < length ? size : length);
    return copy;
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
