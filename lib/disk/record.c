/* What a data cluster holds: its header, then records. */
#include <sys/stat.h>

#include "disk/checksum.h"
#include "disk/format.h"

#define CLUSTER_MAGIC "UCFSdata"
#define META_HEADER_BYTES 6

void cluster_header_encode(const struct superblock *super, uint32_t id, uint64_t generation,
                           void *bytes)
{
    struct sink out = sink_of(memset(bytes, 0, CLUSTER_HEADER_BYTES), CLUSTER_HEADER_BYTES);

    put_fixed(&out, 0, CHECKSUM_BYTES);
    put_bytes(&out, CLUSTER_MAGIC, 8);
    put_bytes(&out, super->uuid, UUID_BYTES);
    put_fixed(&out, generation, 8);
    put_fixed(&out, cluster_device(id), 4);
    put_fixed(&out, cluster_number(id), 4);
    checksum_seal(bytes, CLUSTER_HEADER_BYTES, super->seed);
}

bool cluster_header_decode(const struct superblock *super, const void *bytes,
                           struct cluster_header *header)
{
    struct source in = source_of(bytes, CLUSTER_HEADER_BYTES);

    get_bytes(&in, CHECKSUM_BYTES);
    require(&in, memcmp(get_bytes(&in, 8), CLUSTER_MAGIC, 8) == 0);
    memcpy(header->uuid, get_bytes(&in, UUID_BYTES), UUID_BYTES);
    header->generation = get_fixed(&in, 8);

    uint32_t device = get_fixed(&in, 4);
    uint32_t number = get_fixed(&in, 4);
    require(&in, device < UCFS_DEVICES_MAX && number < DEVICE_CLUSTERS_MAX);
    header->id = cluster_id(device, number);
    return !in.bad && checksum_holds(bytes, CLUSTER_HEADER_BYTES, super->seed);
}

/* Comes from the seed, so that no stranger's content can look like a record to record_find(). */
static uint32_t record_mark(const struct superblock *super)
{
    return (uint32_t)(super->seed >> 32) | 1;
}

void record_encode(const struct superblock *super, uint64_t generation, const struct record *record,
                   void *bytes)
{
    struct sink out = sink_of(bytes, record_size(record));

    put_fixed(&out, 0, CHECKSUM_BYTES);
    put_fixed(&out, record_mark(super), 4);
    put_fixed(&out, record->ino, 4);
    put_fixed(&out, record->piece, 4);
    put_fixed(&out, record->parent, 4);
    put_fixed(&out, record->page, 4);
    put_fixed(&out, record->group, 2);
    put_fixed(&out, record->key_length, 2);
    put_fixed(&out, record->meta_length, 4);
    put_fixed(&out, record->data_length, 4);
    put_bytes(&out, record->key, record->key_length);
    put_bytes(&out, record->meta, record->meta_length);
    put_bytes(&out, record->data, record->data_length);
    memset(out.at, 0, out.end - out.at);
    checksum_seal(bytes, record_size(record), super->seed ^ generation);
}

static bool meta_is_sound(const struct record *record)
{
    struct source in = source_of(record->meta, record->meta_length);
    struct meta_item item;

    while (meta_get(&in, &item))
        continue;
    return !in.bad;
}

bool record_decode(const struct superblock *super, uint64_t generation, const void *bytes,
                   size_t size, struct record *record)
{
    struct source in = source_of(bytes, size);

    get_bytes(&in, CHECKSUM_BYTES);
    if (get_fixed(&in, 4) != record_mark(super))
        return false;
    record->ino = get_fixed(&in, 4);
    record->piece = get_fixed(&in, 4);
    record->parent = get_fixed(&in, 4);
    record->page = get_fixed(&in, 4);
    record->group = get_fixed(&in, 2);
    record->key_length = get_fixed(&in, 2);
    record->meta_length = get_fixed(&in, 4);
    record->data_length = get_fixed(&in, 4);
    require(&in, record->ino && record->key_length <= UCFS_NAME_MAX &&
                     record->meta_length <= meta_bytes_max(super) &&
                     record->data_length <= piece_bytes(super));
    require(&in, !record->piece || (!record->key_length && !record->meta_length));
    record->key = get_bytes(&in, record->key_length);
    record->meta = get_bytes(&in, record->meta_length);
    record->data = get_bytes(&in, record->data_length);
    return !in.bad && record_size(record) <= size &&
           checksum_holds(bytes, record_size(record), super->seed ^ generation) &&
           meta_is_sound(record);
}

bool record_find(const struct superblock *super, uint64_t generation, const uint8_t *bytes,
                 size_t size, uint32_t *offset, struct record *record)
{
    uint32_t mark = htole32(record_mark(super));

    for (size_t at = *offset; at + RECORD_HEADER_BYTES <= size; at += RECORD_ALIGN) {
        if (memcmp(bytes + at + CHECKSUM_BYTES, &mark, sizeof(mark)) == 0 &&
            record_decode(super, generation, bytes + at, size - at, record)) {
            *offset = at;
            return true;
        }
    }
    return false;
}

uint64_t name_hash(const struct superblock *super, uint32_t parent, const char *name, size_t length)
{
    /* The parent is hashed in, as XXH3 lets a change of seed cancel a change of input. */
    uint64_t both[2] = {htole64(hash_bytes(name, length, super->seed)), htole64(parent)};

    return hash_bytes(both, sizeof(both), super->seed);
}

bool record_suits_node(const struct superblock *super, const struct record *record,
                       const struct place *place, const struct node *node)
{
    return record_size(record) == place->length &&
           (record->piece || S_ISDIR(node->mode) ||
            name_hash(super, record->parent, record->key, record->key_length) == node->hash);
}

size_t meta_item_size(const struct meta_item *item)
{
    return META_HEADER_BYTES + (size_t)item->name_length + item->value_length;
}

void meta_put(struct sink *out, const struct meta_item *item)
{
    put_fixed(out, item->kind, 1);
    put_fixed(out, item->name_length, 1);
    put_fixed(out, item->value_length, 4);
    put_bytes(out, item->name, item->name_length);
    put_bytes(out, item->value, item->value_length);
}

bool meta_get(struct source *in, struct meta_item *item)
{
    if (!source_left(in))
        return false;
    item->kind = (enum meta_kind)get_fixed(in, 1);
    item->name_length = get_fixed(in, 1);
    item->value_length = get_fixed(in, 4);
    item->name = get_bytes(in, item->name_length);
    item->value = get_bytes(in, item->value_length);
    require(in, item->kind != META_URL || item->value_length <= UCFS_URL_MAX);
    require(in, item->kind != META_PARTS || item->value_length % META_PART_BYTES == 0);
    return !in->bad;
}

/* A window is two of these codes, for the blocks before and after the record's own. */
static const uint16_t reach_blocks[16] = {0,  1,  2,  3,  4,  6,  8,   11,
                                          15, 20, 27, 36, 48, 64, 128, 256};

static unsigned reach_code(uint32_t bytes)
{
    unsigned code = 0;

    while (code < COUNT_OF(reach_blocks) - 1 && reach_blocks[code] * BLOCK_BYTES < bytes)
        code++;
    return code;
}

static struct span own_blocks(const struct place *place)
{
    return (struct span){round_down(place_offset(place), BLOCK_BYTES),
                         round_up(place_offset(place) + place->length, BLOCK_BYTES)};
}

uint8_t window_encode(const struct place *place, struct span group)
{
    struct span own = own_blocks(place);

    return reach_code(excess(own.start, group.start)) << 4 | reach_code(excess(group.end, own.end));
}

struct span window_span(const struct superblock *super, const struct place *place, uint32_t reach)
{
    struct span own = own_blocks(place);
    uint32_t blocks = reach / BLOCK_BYTES;
    uint32_t before = MIN(reach_blocks[place->window >> 4], blocks) * BLOCK_BYTES;
    uint32_t after = MIN(reach_blocks[place->window & 15], blocks) * BLOCK_BYTES;

    return (struct span){excess(own.start, before), MIN(own.end + after, super->cluster_size)};
}
