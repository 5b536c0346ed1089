/*
 * Stands in for the library's hash, linked or preloaded. Names that start with "~" and differ only
 * in their last byte have the same one.
 */
#include <xxhash.h>

#define NAME_BYTES_MAX 40

XXH64_hash_t XXH3_64bits_withSeed(const void *data, size_t len, XXH64_hash_t seed)
{
    int collides = len > 1 && len <= NAME_BYTES_MAX && *(const char *)data == '~';

    return XXH64(data, len - collides, seed);
}
