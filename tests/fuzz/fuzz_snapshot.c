/* One item of the snapshot, as LMDB might return it: a key, then a value with a right checksum. */
#include "disk/checksum.h"
#include "fuzz.h"
#include "sample_super.h"
#include "store/snapshot/private.h"

static void check_head(const struct superblock *super, struct source value)
{
    const uint8_t *position = value.at + 4;
    uint8_t again[SEGMENT_BYTES];
    struct sink out = sink_of(again, sizeof(again));
    struct snapshot_head head;

    if (!snapshot_head_decode(super, &value, &head))
        return;
    ASSERT(head.position.blocks && head.position.blocks * BLOCK_BYTES <= super->cluster_size);
    segment_put(&out, &head.position);
    ASSERT(memcmp(again, position, sizeof(again)) == 0);
}

/* An entry is good under one key only, so that a misplaced page cannot move it. */
static void check_entries(const struct superblock *super, struct db_item item)
{
    struct entry entry;

    for (struct db_item before = item; snapshot_entry_decode(super, &item, &entry); before = item) {
        struct db_item renumbered = before, moved = before;

        ASSERT(entry.type != ENTRY_DELETE && item.key.space >= SPACE_CLUSTERS);
        renumbered.key.number++;
        ASSERT(!snapshot_entry_decode(super, &renumbered, &entry));
        moved.key.space ^= 1;
        ASSERT(!snapshot_entry_decode(super, &moved, &entry));
    }
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    struct superblock super = sample_super(size);
    size_t key_size = MIN(size, DB_KEY_BYTES);
    size_t value_size = size - key_size;
    MDB_val key = {key_size, resized(data, size, key_size)};
    MDB_val value = {value_size, resized(data + key_size, value_size, value_size)};
    struct db_item item;

    if (value_size >= CHECKSUM_BYTES)
        checksum_seal(value.mv_data, value_size, hash_bytes(data, key_size, super.seed));
    if (db_item_decode(super.seed, &key, &value, &item)) {
        ASSERT(within(item.value.at, source_left(&item.value), value.mv_data, value_size));
        check_head(&super, item.value);
        check_entries(&super, item);
        ASSERT(!db_item_decode(super.seed + 1, &key, &value, &item));
        flip_bit(key.mv_data, key_size, size);
        ASSERT(!db_item_decode(super.seed, &key, &value, &item));
    }
    free(key.mv_data);
    free(value.mv_data);
    return 0;
}
