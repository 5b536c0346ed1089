/*
 * The shadow's file is sparse, and no part of it but the ring is used twice:
 *
 *   | header | unused | the log's ring | areas ...
 */
#ifndef UCFS_STORE_SHADOW_PRIVATE_H
#define UCFS_STORE_SHADOW_PRIVATE_H

#include <stdatomic.h>

#include "store/shadow/shadow.h"

#define RING_AT HUGE_PAGE
#define RING_BYTES (256 * MIB)
#define AREAS_AT (RING_AT + RING_BYTES)

#define SHADOW_RECORD_MAX (ENTRY_BYTES_MAX + 8)

struct shadow_header {
    _Atomic uint64_t start, published; /* the part of the log that counts */
    _Atomic uint64_t areas_end;
    _Atomic uint64_t failed; /* a bit for each device that has gone offline */
    struct shadow_lookup lookups[SHADOW_LOOKUPS];
};

_Static_assert(sizeof(struct shadow_header) <= RING_AT, "the header must end before the ring");

/* The ring is mapped twice in a row, so a record can be used where it lies. */
static inline uint8_t *ring_at(const struct shadow *shadow, uint64_t position)
{
    return shadow->ring + position % RING_BYTES;
}

/* Frees the whole pages between two offsets in the file. */
void shadow_punch(const struct shadow *shadow, uint64_t from, uint64_t to);

void shadow_record_put(struct sink *out, const struct shadow_record *record);
bool shadow_record_get(struct source *in, const struct superblock *super,
                       struct shadow_record *record);

#endif
