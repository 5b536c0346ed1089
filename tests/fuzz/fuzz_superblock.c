/* A superblock and the anchor beside it. Both get their magic and a right checksum. */
#include "disk/checksum.h"
#include "disk/format.h"
#include "fuzz.h"

#define SUPERBLOCK_FIELD_BYTES 160 /* the rest of the input is the anchor's */

static uint8_t *sealed_block(const char *magic, const uint8_t *data, size_t size, uint64_t seed)
{
    uint8_t *block = must_alloc(BLOCK_BYTES);
    struct sink out = sink_of(block + CHECKSUM_BYTES, BLOCK_BYTES - CHECKSUM_BYTES);

    put_bytes(&out, magic, strlen(magic));
    put_bytes(&out, data, MIN(size, (size_t)(out.end - out.at)));
    checksum_seal(block, BLOCK_BYTES, seed);
    return block;
}

static void check_geometry(const struct superblock *super)
{
    uint32_t clusters = superblock_clusters(super);
    uint64_t end = cluster_offset(super, clusters - 1) + super->cluster_size;

    ASSERT(clusters >= DEVICE_CLUSTERS_MIN - 2 && clusters <= DEVICE_CLUSTERS_MAX);
    ASSERT(anchor_offset(super->device_bytes, 0) + BLOCK_BYTES <= cluster_offset(super, 0));
    ASSERT(end <= anchor_offset(super->device_bytes, 1));
    ASSERT(superblock_offset(super->device_bytes, 1) + BLOCK_BYTES == super->device_bytes);
    ASSERT(CLUSTER_HEADER_BYTES + RECORD_HEADER_BYTES + UCFS_NAME_MAX + meta_bytes_max(super) +
               piece_bytes(super) <=
           super->cluster_size);
}

static void check_anchor(const struct superblock *super, uint8_t *block, size_t flip)
{
    struct anchor anchor, again;

    if (!anchor_decode(super, block, &anchor))
        return;
    ASSERT(anchor.committed.blocks * BLOCK_BYTES <= super->cluster_size);
    ASSERT(anchor.written.blocks * BLOCK_BYTES <= super->cluster_size);

    uint8_t encoded[BLOCK_BYTES];
    anchor_encode(super, &anchor, block);
    ASSERT(anchor_decode(super, block, &again));
    ASSERT(again.sequence == anchor.sequence && again.member_count == anchor.member_count);
    anchor_encode(super, &again, encoded);
    ASSERT(memcmp(encoded, block, BLOCK_BYTES) == 0);

    flip_bit(block, BLOCK_BYTES, flip);
    ASSERT(!anchor_decode(super, block, &again));
}

static void check_round_trip(const struct superblock *super, const uint8_t *original, size_t flip)
{
    const size_t label_at = 92;
    uint8_t block[BLOCK_BYTES];
    struct superblock again;

    superblock_encode(super, block);
    ASSERT(memcmp(block + CHECKSUM_BYTES, original + CHECKSUM_BYTES,
                  label_at + strlen(super->label) - CHECKSUM_BYTES) == 0);
    ASSERT(superblock_decode(block, &again) == 0 && strcmp(again.label, super->label) == 0);

    flip_bit(block, BLOCK_BYTES, flip);
    ASSERT(superblock_decode(block, &again) != 0);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    size_t split = MIN(size, SUPERBLOCK_FIELD_BYTES);
    uint8_t *block = sealed_block(SUPERBLOCK_MAGIC, data, split, 0);
    struct superblock super;

    if (superblock_decode(block, &super) == 0) {
        uint8_t *anchor = sealed_block("UCFSanch", data + split, size - split, super.seed);

        check_geometry(&super);
        check_round_trip(&super, block, super.seed);
        check_anchor(&super, anchor, super.created);
        free(anchor);
    }
    free(block);
    return 0;
}
