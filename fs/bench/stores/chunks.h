/* Entries that are too large to hold: they are made, and checked, a piece at a time. */
#ifndef BENCH_CHUNKS_H
#define BENCH_CHUNKS_H

#include <sys/types.h>

#include "stores/store.h"

/* Both return a count of bytes, which may be short, or a negative errno. */
typedef ssize_t chunk_writer(void *file, const void *data, size_t size, uint64_t offset);
typedef ssize_t chunk_reader(void *file, void *buffer, size_t size, uint64_t offset);

/* 0 or a negative errno. */
int chunks_write(const struct item *item, chunk_writer *writer, void *file);

/* Likewise; -EBADMSG unless the file holds exactly the item's bytes. */
int chunks_check(const struct item *item, chunk_reader *reader, void *file);

#endif
