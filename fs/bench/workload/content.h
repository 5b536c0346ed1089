/* Bytes that can be checked without keeping a copy. */
#ifndef BENCH_CONTENT_H
#define BENCH_CONTENT_H

#include "workload/trace.h"

/* A body is incompressible, and depends throughout on `seed`. */
void body_fill(void *body, size_t size, uint64_t seed);
bool body_matches(const void *body, size_t size, uint64_t seed);

/* The `size` bytes of a body from `offset` on. */
void body_fill_range(void *out, uint64_t offset, size_t size, uint64_t seed);

/*
 * An entry is an object as Squid stores it: swap metadata with the URL, the HTTP head, the body.
 * Each `version` has other bytes, so that a stale copy does not pass for a later one.
 */
size_t entry_size(const struct object *object);
void entry_fill(void *entry, const struct object *object, uint32_t version);
void entry_fill_range(void *out, size_t offset, size_t size, const struct object *object,
                      uint32_t version);
bool entry_matches(const void *entry, size_t size, const struct object *object, uint32_t version);

#endif
