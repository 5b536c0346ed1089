#include "workload/content.h"

#include <assert.h>
#include <endian.h>
#include <string.h>
#include <sys/param.h>
#include <ucfs.h>
#include <xxhash.h>

/* Squid's swap metadata is a magic byte and a length, then fields of type, length and value. */
enum {
    SWAP_MAGIC = 3,
    SWAP_KEY = 3,
    SWAP_URL = 4,
    SWAP_TIMES = 9,
    SWAP_TAG_SIZE = 5,
    SWAP_TIMES_SIZE = 44,
    SWAP_FIXED_SIZE = 4 * SWAP_TAG_SIZE + sizeof(XXH128_hash_t) + SWAP_TIMES_SIZE,
};

static const char PAGE_HEAD[] = "HTTP/1.1 200 OK\r\nContent-Type: text/html\r\n\r\n";
static const char PART_HEAD[] = "HTTP/1.1 200 OK\r\nContent-Type: image/png\r\n\r\n";
static_assert(sizeof PAGE_HEAD == sizeof PART_HEAD, "head_size() counts on it");

enum {
    HEAD_MAX = SWAP_FIXED_SIZE + UCFS_URL_MAX + sizeof PAGE_HEAD
};

/* One multiplication a word, so that checking costs little beside what is being measured. */
static uint64_t word_at(uint64_t seed, size_t offset)
{
    uint64_t word = (seed + offset) * 0x9e3779b97f4a7c15;

    return word ^ word >> 29;
}

void body_fill(void *body, size_t size, uint64_t seed)
{
    size_t offset = 0;
    uint64_t word;

    for (; word = word_at(seed, offset), size - offset >= sizeof word; offset += sizeof word)
        memcpy((char *)body + offset, &word, sizeof word);
    memcpy((char *)body + offset, &word, size - offset);
}

void body_fill_range(void *out, uint64_t offset, size_t size, uint64_t seed)
{
    size_t within = offset % sizeof(uint64_t), lead = MIN(sizeof(uint64_t) - within, size);
    uint64_t first = word_at(seed, offset - within);

    body_fill(mempcpy(out, (char *)&first + within, lead), size - lead, seed + offset + lead);
}

bool body_matches(const void *body, size_t size, uint64_t seed)
{
    uint64_t expected[128];

    for (size_t offset = 0; offset < size; offset += sizeof expected) {
        size_t length = size - offset < sizeof expected ? size - offset : sizeof expected;

        body_fill(expected, length, seed + offset);
        if (memcmp((const char *)body + offset, expected, length) != 0)
            return false;
    }
    return true;
}

static size_t head_size(const struct object *object)
{
    return SWAP_FIXED_SIZE + strlen(object->url) + 1 + strlen(PAGE_HEAD);
}

static char *put_tag(char *out, char type, size_t length)
{
    uint32_t encoded = htole32((uint32_t)length);

    *out = type;
    return mempcpy(out + 1, &encoded, sizeof encoded);
}

/* Returns the seed of the body. */
static uint64_t head_fill(char *out, const struct object *object, uint32_t version)
{
    static const char times[SWAP_TIMES_SIZE];
    size_t url_size = strlen(object->url) + 1;
    XXH128_hash_t key = XXH3_128bits_withSeed(object->url, url_size, version);

    out = put_tag(out, SWAP_MAGIC, SWAP_FIXED_SIZE + url_size);
    out = mempcpy(put_tag(out, SWAP_KEY, sizeof key), &key, sizeof key);
    out = mempcpy(put_tag(out, SWAP_TIMES, sizeof times), times, sizeof times);
    out = mempcpy(put_tag(out, SWAP_URL, url_size), object->url, url_size);
    memcpy(out, object->is_page ? PAGE_HEAD : PART_HEAD, sizeof PAGE_HEAD - 1);
    return key.low64;
}

size_t entry_size(const struct object *object)
{
    return head_size(object) + object->size;
}

void entry_fill(void *entry, const struct object *object, uint32_t version)
{
    body_fill((char *)entry + head_size(object), object->size, head_fill(entry, object, version));
}

void entry_fill_range(void *out, size_t offset, size_t size, const struct object *object,
                      uint32_t version)
{
    char head[HEAD_MAX];
    size_t length = head_size(object), of_head = offset < length ? MIN(length - offset, size) : 0;

    assert(length <= sizeof head);

    uint64_t seed = head_fill(head, object, version);

    if (of_head)
        memcpy(out, head + offset, of_head);
    if (size > of_head)
        body_fill_range((char *)out + of_head, offset + of_head - length, size - of_head, seed);
}

bool entry_matches(const void *entry, size_t size, const struct object *object, uint32_t version)
{
    char head[HEAD_MAX];
    size_t length = head_size(object);

    assert(length <= sizeof head);

    uint64_t seed = head_fill(head, object, version);

    return size == length + object->size && memcmp(entry, head, length) == 0 &&
           body_matches((const char *)entry + length, object->size, seed);
}
