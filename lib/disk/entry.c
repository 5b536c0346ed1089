/* Journal blocks, and the entries in them. The snapshot stores entries in the same form. */
#include <sys/stat.h>

#include "disk/checksum.h"
#include "disk/format.h"

#define JOURNAL_MAGIC "UCFj"

_Static_assert(JOURNAL_HEADER_BYTES == CHECKSUM_BYTES + 20 + SEGMENT_BYTES, "journal header size");

void journal_block_seal(const struct superblock *super, const struct journal_block *header,
                        void *block)
{
    struct sink out = sink_of(block, JOURNAL_HEADER_BYTES);

    put_fixed(&out, 0, CHECKSUM_BYTES);
    put_bytes(&out, JOURNAL_MAGIC, 4);
    put_fixed(&out, header->length, 4);
    put_fixed(&out, header->generation, 8);
    put_fixed(&out, header->index, 4);
    segment_put(&out, &header->previous);
    memset(out.at + header->length, 0, JOURNAL_PAYLOAD_BYTES - header->length);
    checksum_seal(block, BLOCK_BYTES, super->seed);
}

bool journal_block_decode(const struct superblock *super, const void *block,
                          struct journal_block *header)
{
    struct source in = source_of(block, JOURNAL_HEADER_BYTES);

    get_bytes(&in, CHECKSUM_BYTES);
    require(&in, memcmp(get_bytes(&in, 4), JOURNAL_MAGIC, 4) == 0);
    header->length = get_fixed(&in, 4);
    header->generation = get_fixed(&in, 8);
    header->index = get_fixed(&in, 4);
    segment_get(&in, super, &header->previous);
    require(&in, header->length <= JOURNAL_PAYLOAD_BYTES &&
                     header->index < super->cluster_size / BLOCK_BYTES &&
                     header->previous.generation < header->generation);
    return !in.bad && checksum_holds(block, BLOCK_BYTES, super->seed);
}

uint64_t place_digest(uint32_t piece, const struct place *place)
{
    uint8_t bytes[16];
    struct sink out = sink_of(bytes, sizeof(bytes));

    put_fixed(&out, piece, 4);
    put_fixed(&out, cluster_device(place->cluster), 4);
    put_fixed(&out, cluster_number(place->cluster), 4);
    put_fixed(&out, place->slot, 4);
    return hash_bytes(bytes, sizeof(bytes), 0);
}

/* ---- Fields ---- */

static uint32_t get_u32(struct source *in)
{
    return get_varint(in, UINT32_MAX);
}

static uint32_t get_ino(struct source *in)
{
    uint32_t ino = get_varint(in, UINT32_MAX - 1);

    require(in, ino);
    return ino;
}

static void put_cluster_id(struct sink *out, uint32_t id)
{
    put_varint(out, cluster_device(id));
    put_varint(out, cluster_number(id));
}

static uint32_t get_cluster_id(struct source *in)
{
    unsigned device = get_varint(in, UCFS_DEVICES_MAX - 1);

    return cluster_id(device, get_varint(in, DEVICE_CLUSTERS_MAX - 1));
}

static void put_copies(struct sink *out, const struct copies *copies)
{
    put_varint(out, copies->count);
    for (unsigned i = 0; i < copies->count; i++) {
        const struct place *place = &copies->places[i];

        put_cluster_id(out, place->cluster);
        put_fixed(out, place->slot, 2);
        put_varint(out, place->length / RECORD_ALIGN);
        put_fixed(out, place->window, 1);
    }
}

static void get_copies(struct source *in, const struct superblock *super, struct copies *copies)
{
    copies->count = get_varint(in, COPIES_MAX);
    for (unsigned i = 0; i < copies->count; i++) {
        struct place *place = &copies->places[i];

        place->cluster = get_cluster_id(in);
        place->slot = get_fixed(in, 2);
        place->length = get_varint(in, CLUSTER_SIZE_MAX / RECORD_ALIGN) * RECORD_ALIGN;
        place->window = get_fixed(in, 1);
        require(in, place_offset(place) >= CLUSTER_HEADER_BYTES &&
                        place->length >= RECORD_HEADER_BYTES &&
                        place_offset(place) + place->length <= super->cluster_size);
    }
}

/* ---- Entries ---- */

static void put_name(struct sink *out, const struct name_entry *name)
{
    put_varint(out, name->ino);
    put_varint(out, name->parent);
    put_varint(out, name->old_parent);
    put_varint(out, name->length);
    put_bytes(out, name->text, name->length);
}

static bool name_is_sound(const char *text, size_t length)
{
    bool dots = length <= 2 && memcmp(text, "..", length) == 0;

    return !dots && !memchr(text, '/', length) && !memchr(text, '\0', length);
}

static void get_name(struct source *in, struct name_entry *name)
{
    name->ino = get_ino(in);
    name->parent = get_ino(in);
    name->old_parent = get_u32(in);
    name->length = get_varint(in, UCFS_NAME_MAX);
    name->text = get_bytes(in, name->length);
    require(in, name->ino != UCFS_ROOT && name->text && name_is_sound(name->text, name->length));
}

/* The other times are stored as their distance from mtime, modulo 2^64: nearly always 0. */
static void put_node(struct sink *out, const struct node *node)
{
    put_varint(out, node->ino);
    put_fixed(out, node->hash, 8);
    put_fixed(out, node->mode, 2);
    put_varint(out, node->flags);
    put_varint(out, node->uid);
    put_varint(out, node->gid);
    put_fixed(out, node->mtime, 8);
    put_varint(out, (uint64_t)node->ctime - node->mtime);
    put_varint(out, (uint64_t)node->atime - node->mtime);
    if (S_ISDIR(node->mode)) {
        put_varint(out, node->parent);
        put_varint(out, node->children);
        put_varint(out, node->subdirs);
    } else {
        put_varint(out, node->size);
        put_varint(out, node->digest);
    }
    put_copies(out, &node->head);
}

static bool type_is_sound(const struct node *node)
{
    if (S_ISDIR(node->mode))
        return !(node->flags & NODE_LOST);
    return node->ino != UCFS_ROOT && (S_ISREG(node->mode) || S_ISLNK(node->mode) ||
                                      S_ISFIFO(node->mode) || S_ISSOCK(node->mode));
}

static void get_node(struct source *in, const struct superblock *super, struct node *node)
{
    *node = (struct node){.ino = get_ino(in)};
    node->hash = get_fixed(in, 8);
    node->mode = get_fixed(in, 2);
    node->flags = get_varint(in, NODE_FLAGS);
    node->uid = get_u32(in);
    node->gid = get_u32(in);
    node->mtime = (int64_t)get_fixed(in, 8);
    node->ctime = (int64_t)(node->mtime + get_varint(in, UINT64_MAX));
    node->atime = (int64_t)(node->mtime + get_varint(in, UINT64_MAX));
    if (S_ISDIR(node->mode)) {
        node->parent = get_ino(in);
        node->children = get_u32(in);
        node->subdirs = get_u32(in);
    } else {
        node->size = get_varint(in, file_bytes_max(super));
        node->digest = get_varint(in, UINT64_MAX);
    }
    get_copies(in, super, &node->head);
    require(in, type_is_sound(node));
}

void entry_put(struct sink *out, const struct entry *entry)
{
    put_fixed(out, entry->type, 1);
    switch (entry->type) {
    case ENTRY_NAME:
        put_name(out, &entry->name);
        break;
    case ENTRY_NODE:
        put_node(out, &entry->node);
        break;
    case ENTRY_PIECE:
        put_varint(out, entry->piece.ino);
        put_varint(out, entry->piece.piece);
        put_copies(out, &entry->piece.copies);
        break;
    case ENTRY_DELETE:
        put_varint(out, entry->deletion.ino);
        put_varint(out, entry->deletion.parent);
        put_fixed(out, entry->deletion.hash, 8);
        put_varint(out, entry->deletion.urgent);
        break;
    case ENTRY_CLUSTER:
        put_cluster_id(out, entry->cluster.id);
        put_varint(out, entry->cluster.flags);
        put_fixed(out, entry->cluster.generation, 8);
        put_fixed(out, entry->cluster.born, 4);
        break;
    case ENTRY_HOT:
        put_varint(out, entry->hot.rank);
        put_cluster_id(out, entry->hot.cluster);
        put_fixed(out, entry->hot.slices, 8);
        break;
    }
}

bool entry_get(struct source *in, const struct superblock *super, struct entry *entry)
{
    entry->type = (enum entry_type)get_fixed(in, 1);
    switch (entry->type) {
    case ENTRY_NAME:
        get_name(in, &entry->name);
        break;
    case ENTRY_NODE:
        get_node(in, super, &entry->node);
        break;
    case ENTRY_PIECE:
        entry->piece.ino = get_ino(in);
        entry->piece.piece = get_varint(in, UINT32_MAX - 1);
        get_copies(in, super, &entry->piece.copies);
        require(in, entry->piece.piece);
        break;
    case ENTRY_DELETE:
        entry->deletion.ino = get_ino(in);
        entry->deletion.parent = get_u32(in);
        entry->deletion.hash = get_fixed(in, 8);
        entry->deletion.urgent = get_varint(in, 1);
        require(in, entry->deletion.ino != UCFS_ROOT);
        break;
    case ENTRY_CLUSTER:
        entry->cluster.id = get_cluster_id(in);
        entry->cluster.flags = get_varint(in, CLUSTER_FLAGS);
        entry->cluster.generation = get_fixed(in, 8);
        entry->cluster.born = get_fixed(in, 4);
        break;
    case ENTRY_HOT:
        entry->hot.rank = get_u32(in);
        entry->hot.cluster = get_cluster_id(in);
        entry->hot.slices = get_fixed(in, 8);
        break;
    default:
        in->bad = true;
    }
    return !in->bad;
}
