/* The log's records as bytes. */
#include "store/shadow/private.h"

static uint32_t get_u32(struct source *in)
{
    return get_varint(in, UINT32_MAX);
}

static void put_piece(struct sink *out, const struct shadow_piece *piece)
{
    put_varint(out, piece->parent);
    put_varint(out, piece->page);
    put_varint(out, piece->key_length);
    put_varint(out, piece->meta_length);
    put_varint(out, piece->data_length);
    put_varint(out, piece->at);
}

static void get_piece(struct source *in, const struct superblock *super, struct shadow_piece *piece)
{
    piece->parent = get_u32(in);
    piece->page = get_u32(in);
    piece->key_length = get_varint(in, UCFS_NAME_MAX);
    piece->meta_length = get_varint(in, meta_bytes_max(super));
    piece->data_length = get_varint(in, piece_bytes(super));
    piece->at = get_varint(in, INT64_MAX / 2);
}

static void put_cluster(struct sink *out, const struct shadow_cluster *cluster)
{
    put_varint(out, cluster->id);
    put_varint(out, cluster->written);
    put_varint(out, cluster->used);
    put_varint(out, cluster->at);
}

static void get_cluster(struct source *in, const struct superblock *super,
                        struct shadow_cluster *cluster)
{
    cluster->id = get_u32(in);
    cluster->written = get_varint(in, super->cluster_size);
    cluster->used = get_varint(in, super->cluster_size);
    cluster->at = get_varint(in, INT64_MAX / 2);
    require(in, cluster->written <= cluster->used && cluster->written % BLOCK_BYTES == 0);
}

static void put_anchor(struct sink *out, const struct shadow_anchor *anchor)
{
    put_varint(out, anchor->generation);
    put_varint(out, anchor->blocks);
    put_varint(out, anchor->commits);
    put_varint(out, anchor->cut);
}

static void get_anchor(struct source *in, struct shadow_anchor *anchor)
{
    anchor->generation = get_varint(in, UINT64_MAX);
    anchor->blocks = get_u32(in);
    anchor->commits = get_varint(in, 1);
    anchor->cut = get_varint(in, UINT64_MAX);
}

void shadow_record_put(struct sink *out, const struct shadow_record *record)
{
    put_fixed(out, record->kind, 1);
    switch (record->kind) {
    case SHADOW_ENTRY:
        entry_put(out, &record->entry);
        break;
    case SHADOW_REMOVE:
        put_varint(out, record->ino);
        break;
    case SHADOW_DIRTY:
    case SHADOW_CLEAN:
        put_varint(out, record->piece.ino);
        put_varint(out, record->piece.index);
        if (record->kind == SHADOW_DIRTY)
            put_piece(out, &record->piece);
        break;
    case SHADOW_STAGED:
        put_cluster(out, &record->cluster);
        break;
    case SHADOW_ANCHOR:
        put_anchor(out, &record->anchor);
        break;
    }
}

bool shadow_record_get(struct source *in, const struct superblock *super,
                       struct shadow_record *record)
{
    record->kind = (enum shadow_kind)get_fixed(in, 1);
    switch (record->kind) {
    case SHADOW_ENTRY:
        entry_get(in, super, &record->entry);
        break;
    case SHADOW_REMOVE:
        record->ino = get_u32(in);
        break;
    case SHADOW_DIRTY:
    case SHADOW_CLEAN:
        record->piece.ino = get_u32(in);
        record->piece.index = get_u32(in);
        if (record->kind == SHADOW_DIRTY)
            get_piece(in, super, &record->piece);
        break;
    case SHADOW_STAGED:
        get_cluster(in, super, &record->cluster);
        break;
    case SHADOW_ANCHOR:
        get_anchor(in, &record->anchor);
        break;
    default:
        in->bad = true;
    }
    return !in->bad;
}
