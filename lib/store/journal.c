/* Appending to the journal, and writing it out. */
#include "store/store.h"

/* Of a cluster for each, so that together they fill under half of one. */
#define STALE_NODE_BYTES 128

struct queued_block {
    struct list link;
    uint32_t length;
    uint8_t entries[JOURNAL_PAYLOAD_BYTES];
};

void journal_init(struct journal *journal)
{
    list_init(&journal->queue);
    journal->cut = true;
}

static void dequeue(struct journal *journal, size_t count)
{
    list_for_each (struct queued_block, block, &journal->queue, link) {
        if (!count--)
            break;
        list_remove(&block->link);
        free(block);
        journal->queued--;
    }
}

void journal_destroy(struct journal *journal)
{
    dequeue(journal, journal->queued);
    free(journal->buffer);
    vector_free(&journal->segments);
    map_clear(&journal->stale_nodes);
}

void journal_touch(struct store *store)
{
    if (!store->journal.changed_at)
        store->journal.changed_at = store_steady_time(store) | 1;
}

static struct queued_block *block_with_room(struct journal *journal, size_t size)
{
    if (!journal->cut) {
        struct queued_block *last = CONTAINER_OF(journal->queue.prev, struct queued_block, link);

        if (last->length + size <= JOURNAL_PAYLOAD_BYTES)
            return last;
    }

    struct queued_block *block = must_alloc(sizeof(*block));
    list_init(&block->link);
    list_append(&journal->queue, &block->link);
    journal->queued++;
    journal->begun_block++;
    journal->cut = false;
    return block;
}

void journal_append(struct store *store, const struct entry *entry)
{
    uint8_t bytes[ENTRY_BYTES_MAX];
    struct sink out = sink_of(bytes, sizeof(bytes));

    if (store->config.read_only)
        return;
    entry_put(&out, entry);

    size_t size = out.at - bytes;
    struct queued_block *block = block_with_room(&store->journal, size);
    memcpy(block->entries + block->length, bytes, size);
    block->length += size;
    journal_touch(store);
}

void journal_append_node(struct store *store, const struct node *node)
{
    map_remove(&store->journal.stale_nodes, node->ino);
    journal_append(store, &(struct entry){.type = ENTRY_NODE, .node = *node});
}

void journal_append_stale_nodes(struct store *store)
{
    struct entry entry = {.type = ENTRY_NODE};

    map_for_each (slot, &store->journal.stale_nodes) {
        bool found = index_get(&store->index, slot->key, &entry.node);

        ASSERT(found);
        journal_append(store, &entry);
    }
    map_clear(&store->journal.stale_nodes);
}

void journal_append_node_later(struct store *store, uint32_t ino)
{
    map_set_number(&store->journal.stale_nodes, ino, true);
    journal_touch(store);
    if (store->journal.stale_nodes.count >= store->super.cluster_size / STALE_NODE_BYTES)
        journal_append_stale_nodes(store);
}

uint64_t journal_cut(struct journal *journal)
{
    journal->cut = true;
    return journal->begun_block;
}

void journal_close_segment(struct journal *journal)
{
    journal->open_blocks = NULL;
}

size_t segment_search(const segment_list *list, uint64_t generation)
{
    return vector_search(list, generation, generation);
}

static uint8_t *segment_buffer(struct store *store)
{
    if (!store->journal.buffer)
        store->journal.buffer = must_alloc_aligned(store->super.cluster_size, BLOCK_BYTES);
    return store->journal.buffer;
}

/* Copies that are less far apart than they could be are rewritten as soon as there is room. */
static void check_apart(struct store *store, const struct segment *segment)
{
    if (segment->clusters[0] != segment->clusters[1] &&
        (cluster_device(segment->clusters[0]) != cluster_device(segment->clusters[1]) ||
         members_online(store) == 1))
        return;
    store->journal.compaction.wanted = true;
    store->counters.journal_copies_missed++;
    if (powerof2(store->counters.journal_copies_missed))
        report(&store->hooks, LOG_NOTICE,
               "part of the journal is only on %s, until there is room for a copy elsewhere",
               member_of(store, segment->clusters[0])->device->path);
}

/* A segment joins the list only once some of it is on disk; until then it is the caller's. */
static int begin_segment(struct store *store, struct segment *segment)
{
    *segment = (struct segment){.generation = ++store->generation};
    segment->clusters[0] = cluster_allocate_journal(store, NO_CLUSTER);
    if (segment->clusters[0] == NO_CLUSTER)
        return -ENOSPC;
    segment->clusters[1] = cluster_allocate_journal(store, segment->clusters[0]);
    if (segment->clusters[1] == NO_CLUSTER) /* one copy is better than never committing again */
        segment->clusters[1] = segment->clusters[0];
    check_apart(store, segment);
    store->journal.open_blocks = segment_buffer(store);
    return 0;
}

/* With no clusters for a new segment, a volume could never commit again, and so never free any. */
static bool reopen_segment(struct store *store)
{
    struct journal *journal = &store->journal;
    struct segment_blocks blocks;

    if (!journal->segments.count)
        return false;

    struct segment last = journal->segments.items[journal->segments.count - 1];
    if (last.blocks == store->super.cluster_size / BLOCK_BYTES ||
        last.generation <= MAX(journal->compaction.last, journal->compaction.done))
        return false;
    segment_read(store, &last, 0, &blocks);
    if (!blocks.lost)
        journal->open_blocks =
            memcpy(segment_buffer(store), blocks.bytes, (size_t)last.blocks * BLOCK_BYTES);
    segment_blocks_free(store, &blocks);
    return journal->open_blocks;
}

static void seal_blocks(struct store *store, const struct segment *segment, uint32_t count)
{
    struct journal *journal = &store->journal;
    size_t position = segment_search(&journal->segments, segment->generation);
    struct journal_block header = {.generation = segment->generation, .index = segment->blocks};

    if (position)
        header.previous = journal->segments.items[position - 1];
    list_for_each (struct queued_block, block, &journal->queue, link) {
        uint8_t *bytes = journal->open_blocks + (size_t)header.index * BLOCK_BYTES;

        if (!count--)
            break;
        header.length = block->length;
        memcpy(bytes + JOURNAL_HEADER_BYTES, block->entries, block->length);
        journal_block_seal(&store->super, &header, bytes);
        header.index++;
    }
}

static struct device_request write_request(struct store *store, uint32_t id, struct iovec *part,
                                           uint32_t first, uint32_t end)
{
    *part = (struct iovec){store->journal.open_blocks + (size_t)first * BLOCK_BYTES,
                           (size_t)(end - first) * BLOCK_BYTES};
    return (struct device_request){
        .device = member_of(store, id)->device,
        .parts = part,
        .count = 1,
        .offset = cluster_offset(&store->super, id) + (uint64_t)first * BLOCK_BYTES,
    };
}

/* Writes blocks 0 to `end` - 1 of one copy to a new cluster, in place of one that failed. */
static int move_copy(struct store *store, struct segment *segment, unsigned copy, uint32_t end)
{
    uint32_t old = segment->clusters[copy];

    if (member_of(store, old)->refusing && cluster_is_online(store, old))
        return -EIO;
    cluster_blame(store, old);
    for (unsigned attempt = 0; attempt <= FAILURES_MAX; attempt++) {
        uint32_t id = cluster_allocate_journal(store, segment->clusters[!copy]);
        struct iovec part;

        if (id == NO_CLUSTER)
            return -ENOSPC;

        struct device_request request = write_request(store, id, &part, 0, end);
        members_submit(store, &request, 1);
        if (!request.result) {
            segment->clusters[copy] = id;
            cluster_empty(store, old);
            check_apart(store, segment);
            return 0;
        }
        cluster_blame(store, id);
        cluster_free(store, id);
        if (member_of(store, id)->refusing && cluster_is_online(store, id))
            break;
    }
    return -EIO;
}

/* A copy on a failed device is not replaced with clusters that the next segment may need. */
static bool is_forgone(struct store *store, const struct segment *segment, unsigned copy)
{
    uint32_t other = segment->clusters[!copy];

    if (segment->clusters[copy] == other)
        return copy;
    return !cluster_is_online(store, segment->clusters[copy]) && cluster_is_online(store, other) &&
           member_for_data(store, NULL)->free <= 2 * JOURNAL_COPIES;
}

static int write_blocks(struct store *store, struct segment *segment, uint32_t end)
{
    struct device_request requests[JOURNAL_COPIES];
    struct iovec parts[JOURNAL_COPIES];
    const struct device_request *sent[JOURNAL_COPIES] = {NULL};
    bool single = segment->clusters[0] == segment->clusters[1];
    int count = 0;
    int err = 0;

    for (unsigned copy = 0; copy < JOURNAL_COPIES; copy++) {
        uint32_t id = segment->clusters[copy];

        if (!cluster_is_online(store, id) || is_forgone(store, segment, copy))
            continue;
        requests[count] = write_request(store, id, &parts[copy], segment->blocks, end);
        sent[copy] = &requests[count++];
    }
    members_submit(store, requests, count);
    for (unsigned copy = 0; !err && copy < JOURNAL_COPIES; copy++) {
        if ((!sent[copy] || sent[copy]->result) && !is_forgone(store, segment, copy))
            err = move_copy(store, segment, copy, end);
        if (single)
            segment->clusters[1] = segment->clusters[0];
    }
    return err;
}

static void abandon_segment(struct store *store, const struct segment *segment)
{
    cluster_free(store, segment->clusters[0]);
    if (segment->clusters[1] != segment->clusters[0])
        cluster_free(store, segment->clusters[1]);
    journal_close_segment(&store->journal);
}

/* Writes as many of the first `count` queued blocks as fit in one segment. */
static int write_some(struct store *store, size_t count)
{
    struct journal *journal = &store->journal;
    uint32_t room = store->super.cluster_size / BLOCK_BYTES;
    struct segment segment;

    if (journal->open_blocks || begin_segment(store, &segment)) {
        if (!journal->open_blocks && !reopen_segment(store))
            return -ENOSPC;
        segment = journal->segments.items[journal->segments.count - 1];
    }
    count = MIN(count, room - segment.blocks);
    seal_blocks(store, &segment, count);

    int err = write_blocks(store, &segment, segment.blocks + count);
    if (err && !segment.blocks) {
        abandon_segment(store, &segment);
        return err;
    }
    if (!segment.blocks)
        vector_push(&journal->segments);
    if (!err) {
        segment.blocks += count;
        dequeue(journal, count);
    }
    journal->segments.items[journal->segments.count - 1] = segment;
    if (segment.blocks == room)
        journal_close_segment(journal);
    return err;
}

int journal_write(struct store *store, uint64_t last)
{
    const struct journal *journal = &store->journal;
    int err = 0;

    ASSERT(last < journal->begun_block || journal->cut);
    while (!err && journal->begun_block - journal->queued < last)
        err = write_some(store, last - (journal->begun_block - journal->queued));
    return err;
}
