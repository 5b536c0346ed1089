/*
 * Cursors over bytes, little-endian. Reading past the end, or a value out of range, gives zeros
 * and sets `bad`, so a decoder checks once, at its end. Writing past the end is a bug.
 */
#ifndef UCFS_DISK_BYTES_H
#define UCFS_DISK_BYTES_H

#include <endian.h>

#include "base/base.h"

struct source {
    const uint8_t *at, *end;
    bool bad;
};

struct sink {
    uint8_t *at, *end;
};

static inline struct source source_of(const void *bytes, size_t size)
{
    return (struct source){.at = bytes, .end = (const uint8_t *)bytes + size};
}

static inline struct sink sink_of(void *bytes, size_t size)
{
    return (struct sink){.at = bytes, .end = (uint8_t *)bytes + size};
}

static inline size_t source_left(const struct source *in)
{
    return in->end - in->at;
}

static inline void require(struct source *in, bool condition)
{
    in->bad |= !condition;
}

/* Points into the source; NULL if it is too short. */
static inline const void *get_bytes(struct source *in, size_t size)
{
    if (size > source_left(in)) {
        in->bad = true;
        return NULL;
    }
    in->at += size;
    return in->at - size;
}

static inline uint64_t get_fixed(struct source *in, size_t size)
{
    const void *bytes = get_bytes(in, size);
    uint64_t value = 0;

    if (bytes)
        memcpy(&value, bytes, size);
    return le64toh(value);
}

/* Seven bits a byte, lowest first; the top bit says that more follow. */
static inline uint64_t get_varint(struct source *in, uint64_t max)
{
    uint64_t value = 0;

    for (unsigned shift = 0; shift < 64 && in->at < in->end; shift += 7) {
        uint8_t byte = *in->at++;

        value |= (uint64_t)(byte & 0x7f) << shift;
        if (byte & 0x80)
            continue;
        if (value <= max)
            return value;
        break;
    }
    in->bad = true;
    return 0;
}

static inline void put_bytes(struct sink *out, const void *bytes, size_t size)
{
    ASSERT(size <= (size_t)(out->end - out->at));
    if (size)
        memcpy(out->at, bytes, size);
    out->at += size;
}

static inline void put_fixed(struct sink *out, uint64_t value, size_t size)
{
    value = htole64(value);
    put_bytes(out, &value, size);
}

static inline void put_varint(struct sink *out, uint64_t value)
{
    for (; value >= 0x80; value >>= 7)
        put_fixed(out, value | 0x80, 1);
    put_fixed(out, value, 1);
}

#endif
