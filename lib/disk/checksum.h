/* Every checksummed structure starts with the XXH3 of the rest of it. */
#ifndef UCFS_DISK_CHECKSUM_H
#define UCFS_DISK_CHECKSUM_H

#include "disk/bytes.h"

#define CHECKSUM_BYTES 8

uint64_t hash_bytes(const void *bytes, size_t size, uint64_t seed);

void checksum_seal(void *bytes, size_t size, uint64_t seed);
bool checksum_holds(const void *bytes, size_t size, uint64_t seed);

#endif
