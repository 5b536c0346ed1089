#include "disk/checksum.h"

#include <xxhash.h>

/* The same hash, with the processor's widest vectors. Only some builds of xxHash have it. */
XXH64_hash_t XXH3_64bits_withSeed_dispatch(const void *input, size_t length, XXH64_hash_t seed)
    __attribute__((weak, visibility("default")));

uint64_t hash_bytes(const void *bytes, size_t size, uint64_t seed)
{
    return XXH3_64bits_withSeed(bytes, size, seed);
}

static uint64_t checksum_of(const uint8_t *bytes, size_t size, uint64_t seed)
{
    if (XXH3_64bits_withSeed_dispatch)
        return XXH3_64bits_withSeed_dispatch(bytes + CHECKSUM_BYTES, size - CHECKSUM_BYTES, seed);
    return hash_bytes(bytes + CHECKSUM_BYTES, size - CHECKSUM_BYTES, seed);
}

void checksum_seal(void *bytes, size_t size, uint64_t seed)
{
    struct sink out = sink_of(bytes, size);

    put_fixed(&out, checksum_of(bytes, size, seed), CHECKSUM_BYTES);
}

bool checksum_holds(const void *bytes, size_t size, uint64_t seed)
{
    struct source in = source_of(bytes, size);

    return get_fixed(&in, CHECKSUM_BYTES) == checksum_of(bytes, size, seed);
}
