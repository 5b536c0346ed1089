/*
 * A whole volume, changed as the input says and then opened, read and written. Left unsealed, the
 * changes are damage, and no wrong byte may be read. Sealed, they are a volume that is well-formed
 * block by block but contradicts itself, and the library must still not crash.
 */
#include "base/vector.h"
#include "disk/checksum.h"
#include "fuzz.h"
#include "scratch.h"

#define ANCHOR_USED_BYTES 136

/* One checksummed structure, of which the first `used` bytes mean something. */
struct target {
    uint32_t offset, size, used;
    uint64_t seed;
    uint32_t twin; /* the offset of its other copy, or its own */
};

static VECTOR(struct target) targets;

static void add_target(uint32_t offset, uint32_t size, uint32_t used, uint64_t seed)
{
    for (struct target *known = targets.items; known && known < targets.items + targets.count;
         known++) {
        if (known->size == size &&
            memcmp(scratch_disk + known->offset, scratch_disk + offset, size) == 0) {
            known->twin = offset;
            return;
        }
    }
    *vector_push(&targets) = (struct target){offset, size, used, seed, offset};
}

static void find_records(uint32_t start, uint64_t generation)
{
    const struct superblock *super = &scratch_super;
    struct record record;

    for (uint32_t at = CLUSTER_HEADER_BYTES;
         record_find(super, generation, scratch_disk + start, super->cluster_size, &at, &record);
         at += record_size(&record))
        add_target(start + at, record_size(&record), record.data - (scratch_disk + start + at),
                   super->seed ^ generation);
}

static void find_targets(void)
{
    const struct superblock *super = &scratch_super;

    for (uint32_t at = 0; at < SCRATCH_BYTES; at += BLOCK_BYTES) {
        struct cluster_header header;
        struct journal_block block;
        struct anchor anchor;

        if (anchor_decode(super, scratch_disk + at, &anchor))
            add_target(at, BLOCK_BYTES, ANCHOR_USED_BYTES, super->seed);
        else if (journal_block_decode(super, scratch_disk + at, &block))
            add_target(at, BLOCK_BYTES, JOURNAL_HEADER_BYTES + block.length, super->seed);
        else if (cluster_header_decode(super, scratch_disk + at, &header))
            find_records(at, header.generation);
    }
}

/* Takes a target, an offset in it, and a byte to put there. */
static void change(struct source *in, bool sealed)
{
    const struct target *target = &targets.items[get_fixed(in, 1) % targets.count];
    uint8_t *bytes = scratch_disk + target->offset;
    size_t at = get_fixed(in, 2) % target->used;

    bytes[at] = get_fixed(in, 1);
    if (sealed)
        checksum_seal(bytes, target->size, target->seed);
    memmove(scratch_disk + target->twin, bytes, target->size);
}

static void check_no_wrong_byte(struct ucfs *volume)
{
    for (size_t i = 0; i < scratch_file_count; i++) {
        struct ucfs_object object;

        if (ucfs_get(volume, scratch_files[i].url, &object))
            continue;
        ASSERT(object.size == scratch_files[i].size);
        ASSERT(!object.size || memcmp(object.data, scratch_content(i), object.size) == 0);
        ucfs_release(volume, &object);
    }
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    struct source in = source_of(data, MIN(size, 256));
    bool sealed = get_fixed(&in, 1) % 4;

    scratch_reset();
    if (!targets.count)
        find_targets();
    while (source_left(&in) >= 4)
        change(&in, sealed);

    /* The second time is from the snapshot that the first one left. */
    for (int round = 0; round < 2; round++) {
        struct ucfs *volume = scratch_open();

        if (!volume)
            break;
        if (!sealed)
            check_no_wrong_byte(volume);
        scratch_walk(volume);
        scratch_churn_and_close(volume);
    }
    return 0;
}
