/* How each journal entry changes the snapshot. */
#include <sys/mman.h>

#include "base/guard.h"
#include "store/snapshot/private.h"

#define CHANGE_ENTRY_BYTES 26 /* on average */
#define CHANGE_MEMORY (sizeof(struct pending_change) + CHANGE_ENTRY_BYTES)

_Static_assert(CHUNK_INODES *ENTRY_BYTES_MAX <= DB_VALUE_MAX, "a chunk must fit in an item");

struct pending_change {
    uint32_t parent; /* of a name; 0 for a node */
    uint32_t ino;
    uint32_t offset; /* in batch->entries; it rises, so it also tells which change came last */
    uint32_t length; /* 0: delete */
};

/* Mapped, not allocated: only what is used takes RAM, and it all goes back afterwards. */
void snapshot_batch_begin(struct snapshot_batch *batch, size_t memory)
{
    batch->changes_max = memory / CHANGE_MEMORY;
    batch->changes = must_map(batch->changes_max * CHANGE_MEMORY);
    batch->entries = (uint8_t *)(batch->changes + batch->changes_max);
}

void snapshot_batch_end(struct snapshot_batch *batch)
{
    munmap(batch->changes, batch->changes_max * CHANGE_MEMORY);
}

/* ---- Chunks ---- */

static struct db_key key_for(const struct pending_change *change)
{
    return (struct db_key){change->parent ? SPACE_NAMES : SPACE_NODES,
                           key_pair(change->parent, change->ino / CHUNK_INODES)};
}

static int by_key_then_time(const void *a, const void *b)
{
    const struct pending_change *first = a;
    const struct pending_change *second = b;

    if (first->parent != second->parent)
        return first->parent < second->parent ? -1 : 1;
    if (first->ino != second->ino)
        return first->ino < second->ino ? -1 : 1;
    return (first->offset > second->offset) - (first->offset < second->offset);
}

/* Finds where each inode's entry is in the stored chunk, if there is one. */
static int read_chunk(const struct snapshot_batch *batch, struct db_key key,
                      struct iovec entries[CHUNK_INODES])
{
    struct db_item item;
    struct entry entry;
    int found = db_get(batch->write, key, &item);

    while (found > 0 && source_left(&item.value)) {
        const uint8_t *start = item.value.at;

        if (!snapshot_entry_decode(batch->super, &item, &entry) ||
            item.value.at - start > ENTRY_BYTES_MAX)
            return -EBADMSG;

        uint32_t ino = entry.type == ENTRY_NAME ? entry.name.ino : entry.node.ino;
        entries[ino % CHUNK_INODES] = (struct iovec){(void *)start, item.value.at - start};
    }
    return MIN(found, 0);
}

/* Applies the changes from *next on that fall in one chunk. */
static int update_chunk(const struct snapshot_batch *batch, size_t *next)
{
    struct db_key key = key_for(&batch->changes[*next]);
    struct iovec entries[CHUNK_INODES] = {0};
    uint8_t bytes[DB_VALUE_MAX];
    struct sink out = sink_of(bytes, sizeof(bytes));
    int err = read_chunk(batch, key, entries);

    if (err)
        return err;
    for (; *next < batch->change_count && key_for(&batch->changes[*next]).number == key.number;
         ++*next) {
        const struct pending_change *change = &batch->changes[*next];

        entries[change->ino % CHUNK_INODES] =
            (struct iovec){batch->entries + change->offset, change->length};
    }
    for (unsigned i = 0; i < CHUNK_INODES; i++)
        put_bytes(&out, entries[i].iov_base, entries[i].iov_len);
    if (out.at == bytes)
        return db_delete(batch->write, key.space, key.number, key.number);
    return db_put(batch->write, key, bytes, out.at - bytes);
}

static int apply_pending(struct snapshot_batch *batch)
{
    int err = 0;

    qsort(batch->changes, batch->change_count, sizeof(*batch->changes), by_key_then_time);
    for (size_t next = 0; !err && next < batch->change_count;)
        err = update_chunk(batch, &next);
    batch->change_count = 0;
    batch->entry_bytes = 0;
    return err;
}

/* A NULL `entry` deletes. */
static void queue_change(struct snapshot_batch *batch, uint32_t parent, uint32_t ino,
                         const struct entry *entry)
{
    uint8_t *start = batch->entries + batch->entry_bytes;
    struct sink out = sink_of(start, ENTRY_BYTES_MAX);

    if (entry)
        entry_put(&out, entry);
    batch->changes[batch->change_count++] =
        (struct pending_change){parent, ino, batch->entry_bytes, out.at - start};
    batch->entry_bytes += MAX(out.at - start, 1);
}

/* ---- Entries ---- */

static int put_entry(struct db_write *write, const struct entry *entry)
{
    uint8_t bytes[ENTRY_BYTES_MAX];
    struct sink out = sink_of(bytes, sizeof(bytes));

    entry_put(&out, entry);
    return db_put(write, snapshot_key_of(entry), bytes, out.at - bytes);
}

static int delete_pieces(struct db_write *write, uint32_t ino, uint32_t from)
{
    return db_delete(write, SPACE_PIECES, key_pair(ino, from), key_pair(ino, UINT32_MAX));
}

static int take_entry(struct snapshot_batch *batch, struct entry entry)
{
    switch (entry.type) {
    case ENTRY_NAME:
        if (entry.name.old_parent)
            queue_change(batch, entry.name.old_parent, entry.name.ino, NULL);
        entry.name.old_parent = 0;
        queue_change(batch, entry.name.parent, entry.name.ino, &entry);
        return 0;
    case ENTRY_NODE:
        queue_change(batch, 0, entry.node.ino, &entry);
        return delete_pieces(batch->write, entry.node.ino,
                             divide_up(entry.node.size, piece_bytes(batch->super)));
    case ENTRY_DELETE:
        queue_change(batch, entry.deletion.parent, entry.deletion.ino, NULL);
        queue_change(batch, 0, entry.deletion.ino, NULL);
        return delete_pieces(batch->write, entry.deletion.ino, 0);
    default:
        return put_entry(batch->write, &entry);
    }
}

static int visit_entry(void *context, const struct entry *entry)
{
    struct snapshot_batch *batch = context;
    bool full =
        batch->change_count + 2 > batch->changes_max ||
        batch->entry_bytes + 2 * (size_t)ENTRY_BYTES_MAX > batch->changes_max * CHANGE_ENTRY_BYTES;
    int err = full ? apply_pending(batch) : 0;

    return err ? err : take_entry(batch, *entry);
}

struct adding {
    struct snapshot_batch *batch;
    const struct segment *segment;
    const struct segment_blocks *blocks;
};

static int add_blocks(void *context)
{
    const struct adding *adding = context;
    struct db_key key = {SPACE_SEGMENTS, adding->segment->generation};
    uint8_t bytes[SEGMENT_BYTES];
    struct sink out = sink_of(bytes, sizeof(bytes));
    int err = segment_visit(adding->batch->super, adding->blocks, visit_entry, adding->batch);

    segment_put(&out, adding->segment);
    return err ? err : db_put(adding->batch->write, key, bytes, sizeof(bytes));
}

int snapshot_batch_add(struct snapshot_batch *batch, const struct segment *segment,
                       const struct segment_blocks *blocks)
{
    return guard_run(add_blocks, &(struct adding){batch, segment, blocks});
}

struct sealing {
    struct snapshot_batch *batch;
    struct snapshot_head *head;
    uint64_t first;
};

static int seal(void *context)
{
    const struct sealing *sealing = context;
    struct db_write *write = sealing->batch->write;
    uint8_t bytes[2 * SEGMENT_BYTES];
    struct sink out = sink_of(bytes, sizeof(bytes));
    int err = apply_pending(sealing->batch);

    if (!err)
        err = db_delete(write, SPACE_SEGMENTS, 0, excess(sealing->first, 1));
    sealing->head->digest = write->digest;
    snapshot_head_encode(&out, sealing->head);
    return err ? err : db_put(write, (struct db_key){SPACE_HEAD, 0}, bytes, out.at - bytes);
}

int snapshot_batch_seal(struct snapshot_batch *batch, struct snapshot_head *head, uint64_t first)
{
    return guard_run(seal, &(struct sealing){batch, head, first});
}
