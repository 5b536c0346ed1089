/* The start of a data cluster: a header, then records, each given a right mark and checksum. */
#include "disk/checksum.h"
#include "fuzz.h"
#include "sample_super.h"

#define GENERATION 7
#define MARK_BYTES 4
#define LENGTHS_AT 30

/* Seals whatever the lengths in each record's header cover. */
static void seal_records(const struct superblock *super, uint8_t *bytes, size_t size)
{
    uint8_t model[2 * RECORD_HEADER_BYTES];

    record_encode(super, GENERATION, &(struct record){0}, model);
    for (size_t at = CLUSTER_HEADER_BYTES; at + RECORD_HEADER_BYTES <= size;) {
        struct source in = source_of(bytes + at + LENGTHS_AT, RECORD_HEADER_BYTES - LENGTHS_AT);
        uint64_t length = RECORD_HEADER_BYTES + get_fixed(&in, 2);

        length += get_fixed(&in, 4);
        length = round_up(length + get_fixed(&in, 4), RECORD_ALIGN);
        memcpy(bytes + at + CHECKSUM_BYTES, model + CHECKSUM_BYTES, MARK_BYTES);
        checksum_seal(bytes + at, MIN(length, size - at), super->seed ^ GENERATION);
        at += length;
    }
}

static void check_header(const struct superblock *super, uint8_t *bytes)
{
    struct cluster_header header, again;

    checksum_seal(bytes, CLUSTER_HEADER_BYTES, super->seed);
    if (!cluster_header_decode(super, bytes, &header))
        return;
    cluster_header_encode(super, header.id, header.generation, bytes);
    ASSERT(cluster_header_decode(super, bytes, &again));
    ASSERT(again.id == header.id && again.generation == header.generation);
}

static void check_meta(const struct record *record)
{
    struct source in = source_of(record->meta, record->meta_length);
    uint8_t *copy = must_alloc(record->meta_length + 1);
    struct sink out = sink_of(copy, record->meta_length);
    struct meta_item item;

    while (meta_get(&in, &item))
        meta_put(&out, &item);
    ASSERT(!in.bad && out.at == out.end);
    ASSERT(memcmp(copy, record->meta, record->meta_length) == 0);
    free(copy);
}

static void check_record(const struct superblock *super, const struct record *record,
                         const uint8_t *original)
{
    uint32_t size = record_size(record);
    size_t unpadded = record->data + record->data_length - original;
    uint8_t *copy = must_alloc(size);
    struct record again;

    record_encode(super, GENERATION, record, copy);
    ASSERT(memcmp(copy + CHECKSUM_BYTES, original + CHECKSUM_BYTES, unpadded - CHECKSUM_BYTES) ==
           0);
    ASSERT(record_decode(super, GENERATION, copy, size, &again));
    ASSERT(!record_decode(super, GENERATION, copy, size - 1, &again));
    ASSERT(!record_decode(super, GENERATION + 1, copy, size, &again));
    flip_bit(copy, size, record->page);
    ASSERT(!record_decode(super, GENERATION, copy, size, &again));
    free(copy);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    if (size < CLUSTER_HEADER_BYTES)
        return 0;

    struct superblock super = sample_super(data[0]);
    uint8_t *bytes = resized(data, size, size);
    struct record record;

    check_header(&super, bytes);
    seal_records(&super, bytes, size);
    for (uint32_t at = CLUSTER_HEADER_BYTES;
         record_find(&super, GENERATION, bytes, size, &at, &record); at += record_size(&record)) {
        ASSERT(within(bytes + at, record_size(&record), bytes, size));
        check_meta(&record);
        check_record(&super, &record, bytes + at);
    }
    free(bytes);
    return 0;
}
