/* What the snapshot's items hold. */
#include "store/snapshot/private.h"

void snapshot_head_encode(struct sink *out, const struct snapshot_head *head)
{
    put_fixed(out, FORMAT_VERSION, 4);
    segment_put(out, &head->position);
    put_fixed(out, head->digest, 8);
    put_fixed(out, head->gaps, 1);
}

bool snapshot_head_decode(const struct superblock *super, struct source *in,
                          struct snapshot_head *head)
{
    require(in, get_fixed(in, 4) == FORMAT_VERSION);
    segment_get(in, super, &head->position);
    head->digest = get_fixed(in, 8);
    head->gaps = get_fixed(in, 1);
    return !in->bad && !source_left(in) && head->position.generation;
}

struct db_key snapshot_key_of(const struct entry *entry)
{
    switch (entry->type) {
    case ENTRY_NAME:
        return (struct db_key){SPACE_NAMES,
                               key_pair(entry->name.parent, entry->name.ino / CHUNK_INODES)};
    case ENTRY_NODE:
        return (struct db_key){SPACE_NODES, entry->node.ino / CHUNK_INODES};
    case ENTRY_PIECE:
        return (struct db_key){SPACE_PIECES, key_pair(entry->piece.ino, entry->piece.piece)};
    case ENTRY_CLUSTER:
        return (struct db_key){SPACE_CLUSTERS, key_pair(cluster_device(entry->cluster.id),
                                                        cluster_number(entry->cluster.id))};
    case ENTRY_HOT:
        return (struct db_key){SPACE_HOT, entry->hot.rank};
    default:
        return (struct db_key){SPACE_HEAD, 0};
    }
}

bool snapshot_entry_decode(const struct superblock *super, struct db_item *item,
                           struct entry *entry)
{
    if (!entry_get(&item->value, super, entry))
        return false;

    struct db_key key = snapshot_key_of(entry);
    return key.space != SPACE_HEAD && key.space == item->key.space &&
           key.number == item->key.number;
}
