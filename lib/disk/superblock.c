/* The blocks at the ends of a device: superblocks and anchors. */
#include "disk/checksum.h"
#include "disk/format.h"

#define MAGIC_BYTES 8
#define ANCHOR_MAGIC "UCFSanch"

/* Clears a block and returns a cursor past its checksum and magic. */
static struct sink begin_block(void *block, const char *magic)
{
    struct sink out = sink_of(memset(block, 0, BLOCK_BYTES), BLOCK_BYTES);

    put_fixed(&out, 0, CHECKSUM_BYTES);
    put_bytes(&out, magic, MAGIC_BYTES);
    return out;
}

static struct source open_block(const void *block, const char *magic)
{
    struct source in = source_of(block, BLOCK_BYTES);

    get_bytes(&in, CHECKSUM_BYTES);
    require(&in, memcmp(get_bytes(&in, MAGIC_BYTES), magic, MAGIC_BYTES) == 0);
    return in;
}

void superblock_encode(const struct superblock *super, void *block)
{
    struct sink out = begin_block(block, SUPERBLOCK_MAGIC);

    put_fixed(&out, super->version, 4);
    put_fixed(&out, super->cluster_size, 4);
    put_fixed(&out, super->compat, 8);
    put_fixed(&out, super->incompat, 8);
    put_bytes(&out, super->uuid, UUID_BYTES);
    put_fixed(&out, super->seed, 8);
    put_fixed(&out, super->device_id, 8);
    put_fixed(&out, super->device_bytes, 8);
    put_fixed(&out, super->created, 8);
    put_fixed(&out, super->device_index, 4);
    put_bytes(&out, super->label, strnlen(super->label, UCFS_LABEL_MAX));
    checksum_seal(block, BLOCK_BYTES, 0);
}

static bool geometry_is_sound(const struct superblock *super)
{
    uint64_t size = super->cluster_size;

    return size >= CLUSTER_SIZE_MIN && size <= CLUSTER_SIZE_MAX && powerof2(size) &&
           super->device_bytes % BLOCK_BYTES == 0 &&
           super->device_bytes / size >= DEVICE_CLUSTERS_MIN &&
           super->device_bytes / size <= DEVICE_CLUSTERS_MAX &&
           super->device_index < UCFS_DEVICES_MAX && super->device_id;
}

int superblock_decode(const void *block, struct superblock *super)
{
    struct source in = open_block(block, SUPERBLOCK_MAGIC);

    *super = (struct superblock){0};
    if (in.bad)
        return -ENODATA;
    if (!checksum_holds(block, BLOCK_BYTES, 0))
        return -EBADMSG;
    super->version = get_fixed(&in, 4);
    super->cluster_size = get_fixed(&in, 4);
    super->compat = get_fixed(&in, 8);
    super->incompat = get_fixed(&in, 8);
    if (super->version > FORMAT_VERSION || super->incompat & ~FORMAT_INCOMPAT_KNOWN)
        return -EPROTONOSUPPORT;
    memcpy(super->uuid, get_bytes(&in, UUID_BYTES), UUID_BYTES);
    super->seed = get_fixed(&in, 8);
    super->device_id = get_fixed(&in, 8);
    super->device_bytes = get_fixed(&in, 8);
    super->created = (int64_t)get_fixed(&in, 8);
    super->device_index = get_fixed(&in, 4);
    memcpy(super->label, in.at, strnlen((const char *)in.at, UCFS_LABEL_MAX));
    return super->version && geometry_is_sound(super) ? 0 : -EBADMSG;
}

uint64_t superblock_offset(uint64_t device_bytes, unsigned copy)
{
    return copy ? round_down(device_bytes, BLOCK_BYTES) - BLOCK_BYTES : 0;
}

uint64_t anchor_offset(uint64_t device_bytes, unsigned copy)
{
    return copy ? superblock_offset(device_bytes, copy) - BLOCK_BYTES : BLOCK_BYTES;
}

uint32_t superblock_clusters(const struct superblock *super)
{
    return anchor_offset(super->device_bytes, 1) / super->cluster_size - 1;
}

void segment_put(struct sink *out, const struct segment *segment)
{
    put_fixed(out, segment->generation, 8);
    put_fixed(out, segment->blocks, 4);
    for (unsigned copy = 0; copy < JOURNAL_COPIES; copy++) {
        put_fixed(out, cluster_device(segment->clusters[copy]), 4);
        put_fixed(out, cluster_number(segment->clusters[copy]), 4);
    }
}

void segment_get(struct source *in, const struct superblock *super, struct segment *segment)
{
    segment->generation = get_fixed(in, 8);
    segment->blocks = get_fixed(in, 4);
    require(in, segment->blocks <= super->cluster_size / BLOCK_BYTES);
    require(in, !segment->generation == !segment->blocks);
    for (unsigned copy = 0; copy < JOURNAL_COPIES; copy++) {
        uint32_t device = get_fixed(in, 4);
        uint32_t number = get_fixed(in, 4);

        require(in, device < UCFS_DEVICES_MAX && number < DEVICE_CLUSTERS_MAX);
        segment->clusters[copy] = cluster_id(device, number);
    }
}

void anchor_encode(const struct superblock *super, const struct anchor *anchor, void *block)
{
    struct sink out = begin_block(block, ANCHOR_MAGIC);

    put_fixed(&out, anchor->sequence, 8);
    put_fixed(&out, anchor->floor, 8);
    put_fixed(&out, anchor->generation, 8);
    put_fixed(&out, anchor->first, 8);
    put_fixed(&out, anchor->mirrored_from, 8);
    segment_put(&out, &anchor->committed);
    segment_put(&out, &anchor->written);
    put_fixed(&out, anchor->closed, 4);
    put_fixed(&out, anchor->member_count, 4);
    for (unsigned i = 0; i < anchor->member_count; i++) {
        put_fixed(&out, anchor->members[i].device_id, 8);
        put_fixed(&out, anchor->members[i].clusters, 4);
        put_fixed(&out, anchor->members[i].online, 4);
    }
    checksum_seal(block, BLOCK_BYTES, super->seed);
}

bool anchor_decode(const struct superblock *super, const void *block, struct anchor *anchor)
{
    struct source in = open_block(block, ANCHOR_MAGIC);

    *anchor = (struct anchor){0};
    anchor->sequence = get_fixed(&in, 8);
    anchor->floor = get_fixed(&in, 8);
    anchor->generation = get_fixed(&in, 8);
    anchor->first = get_fixed(&in, 8);
    anchor->mirrored_from = get_fixed(&in, 8);
    segment_get(&in, super, &anchor->committed);
    segment_get(&in, super, &anchor->written);
    anchor->closed = get_fixed(&in, 4) & 1;
    anchor->member_count = get_fixed(&in, 4);
    require(&in, anchor->member_count >= 1 && anchor->member_count <= UCFS_DEVICES_MAX);
    require(&in, anchor->sequence && anchor->floor <= anchor->sequence);
    require(&in, anchor->sequence < INT64_MAX && anchor->generation < INT64_MAX);
    require(&in, anchor->first <= anchor->committed.generation &&
                     anchor->committed.generation <= anchor->written.generation &&
                     anchor->written.generation <= anchor->generation);
    for (unsigned i = 0; !in.bad && i < anchor->member_count; i++) {
        anchor->members[i].device_id = get_fixed(&in, 8);
        anchor->members[i].clusters = get_fixed(&in, 4);
        anchor->members[i].online = get_fixed(&in, 4) & 1;
        require(&in, anchor->members[i].clusters <= DEVICE_CLUSTERS_MAX);
    }
    return !in.bad && checksum_holds(block, BLOCK_BYTES, super->seed);
}
