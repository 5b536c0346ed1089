/* What the snapshot holds, and how each journal entry changes that. */
#include "base/guard.h"
#include "store/snapshot.h"

#define HEAD_BYTES (4 + SEGMENT_BYTES + 8 + 1)

bool snapshot_head_decode(const struct superblock *super, struct source *in,
                          struct snapshot_head *head)
{
    require(in, get_fixed(in, 4) == FORMAT_VERSION);
    segment_get(in, super, &head->position);
    head->digest = get_fixed(in, 8);
    head->gaps = get_fixed(in, 1);
    return !in->bad && !source_left(in) && head->position.generation;
}

static struct db_key key_of(const struct entry *entry)
{
    switch (entry->type) {
    case ENTRY_NAME:
        return (struct db_key){SPACE_NAMES, key_pair(entry->name.parent, entry->name.ino)};
    case ENTRY_NODE:
        return (struct db_key){SPACE_NODES, key_pair(entry->node.ino, 0)};
    case ENTRY_PIECE:
        return (struct db_key){SPACE_NODES, key_pair(entry->piece.ino, entry->piece.piece)};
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
    if (!entry_get(&item->value, super, entry) || source_left(&item->value))
        return false;

    struct db_key key = key_of(entry);
    return key.space != SPACE_HEAD && key.space == item->key.space &&
           key.number == item->key.number;
}

struct applying {
    const struct superblock *super;
    struct db_write *write;
    const struct segment *segment;
    const struct segment_blocks *blocks;
};

static int put_entry(struct db_write *write, const struct entry *entry)
{
    uint8_t bytes[ENTRY_BYTES_MAX];
    struct sink out = sink_of(bytes, sizeof(bytes));

    entry_put(&out, entry);
    return db_put(write, key_of(entry), bytes, out.at - bytes);
}

static int delete_name(struct db_write *write, uint32_t parent, uint32_t ino)
{
    return parent ? db_delete(write, SPACE_NAMES, key_pair(parent, ino), key_pair(parent, ino)) : 0;
}

static int delete_pieces(struct db_write *write, uint32_t ino, uint32_t from)
{
    return db_delete(write, SPACE_NODES, key_pair(ino, from), key_pair(ino, UINT32_MAX));
}

static int apply_entry(void *context, const struct entry *logged)
{
    const struct applying *applying = context;
    struct db_write *write = applying->write;
    struct entry entry = *logged;
    int err = 0;

    if (entry.type == ENTRY_DELETE) {
        err = delete_name(write, entry.deletion.parent, entry.deletion.ino);
        return err ? err : delete_pieces(write, entry.deletion.ino, 0);
    }
    if (entry.type == ENTRY_NAME) {
        err = delete_name(write, entry.name.old_parent, entry.name.ino);
        entry.name.old_parent = 0;
    } else if (entry.type == ENTRY_NODE) {
        err = delete_pieces(write, entry.node.ino,
                            MAX(divide_up(entry.node.size, piece_bytes(applying->super)), 1));
    }
    return err ? err : put_entry(write, &entry);
}

static int apply_blocks(void *context)
{
    const struct applying *applying = context;
    uint8_t bytes[SEGMENT_BYTES];
    struct sink out = sink_of(bytes, sizeof(bytes));
    int err = segment_visit(applying->super, applying->blocks, apply_entry, context);

    segment_put(&out, applying->segment);
    return err ? err
               : db_put(applying->write,
                        (struct db_key){SPACE_SEGMENTS, applying->segment->generation}, bytes,
                        sizeof(bytes));
}

int snapshot_apply(const struct superblock *super, struct db_write *write,
                   const struct segment *segment, const struct segment_blocks *blocks)
{
    return guard_run(apply_blocks, &(struct applying){super, write, segment, blocks});
}

struct sealing {
    struct db_write *write;
    struct snapshot_head *head;
    uint64_t first;
};

static int write_head(void *context)
{
    const struct sealing *sealing = context;
    uint8_t bytes[HEAD_BYTES];
    struct sink out = sink_of(bytes, sizeof(bytes));
    int err = db_delete(sealing->write, SPACE_SEGMENTS, 0, excess(sealing->first, 1));

    sealing->head->digest = sealing->write->digest;
    put_fixed(&out, FORMAT_VERSION, 4);
    segment_put(&out, &sealing->head->position);
    put_fixed(&out, sealing->head->digest, 8);
    put_fixed(&out, sealing->head->gaps, 1);
    return err ? err : db_put(sealing->write, (struct db_key){SPACE_HEAD, 0}, bytes, sizeof(bytes));
}

int snapshot_seal(struct db_write *write, struct snapshot_head *head, uint64_t first)
{
    return guard_run(write_head, &(struct sealing){write, head, first});
}
