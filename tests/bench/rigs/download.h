/* The two ends of bench-download. Files are known by number, and all have one size. */
#ifndef BENCH_DOWNLOAD_H
#define BENCH_DOWNLOAD_H

#include <netinet/in.h>
#include <stdatomic.h>
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#include "workload/util.h"

enum {
    HEAD_SIZE = 4096,
    CHUNK_SIZE = 128 << 10
};

static inline uint64_t seed_of(uint64_t file)
{
    return next_random(&file);
}

static inline struct sockaddr_in loopback(uint16_t port)
{
    return (struct sockaddr_in){AF_INET, htons(port), {htonl(INADDR_LOOPBACK)}, {0}};
}

/* ---- download_wire.c ---- */

bool send_all(int fd, const void *data, size_t size);

/* Takes an HTTP head, and none of what follows it. False if the peer sends no such thing. */
bool receive_head(int fd, char head[HEAD_SIZE]);

/* What follows `prefix` on the header line that starts with it, or NULL. */
const char *find_header(const char *head, const char *prefix);

/* ---- download_origin.c ---- */

extern _Atomic uint64_t origin_bytes; /* of bodies, since the start */

/* Serves any path that ends in /NUMBER.bin, whole or by range, until the process exits. */
void start_origin(uint16_t port, uint64_t file_size);

#endif
