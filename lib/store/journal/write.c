/* Writing the queued blocks out, in two copies. */
#include "store/journal/private.h"

static uint8_t *segment_buffer(struct journal *journal)
{
    if (!journal->buffer)
        journal->buffer = must_alloc_aligned(journal->env->super.cluster_size, BLOCK_BYTES);
    return journal->buffer;
}

/* Copies that are less far apart than they could be are rewritten as soon as there is room. */
static void check_apart(struct journal *journal, const struct segment *segment)
{
    if (segment->clusters[0] != segment->clusters[1] &&
        (cluster_device(segment->clusters[0]) != cluster_device(segment->clusters[1]) ||
         members_online(journal->members) == 1))
        return;
    compaction_request(journal);
    journal->env->counters.journal_copies_missed++;
    if (powerof2(journal->env->counters.journal_copies_missed))
        report(&journal->env->hooks, LOG_NOTICE,
               "part of the journal is only on %s, until there is room for a copy elsewhere",
               member_of(journal->members, segment->clusters[0])->device->path);
}

/* A segment joins the list only once some of it is on disk; until then it is the caller's. */
static int begin_segment(struct journal *journal, struct segment *segment)
{
    *segment = (struct segment){.generation = clusters_next_generation(journal->clusters)};
    segment->clusters[0] = cluster_allocate_journal(journal->clusters, NO_CLUSTER);
    if (segment->clusters[0] == NO_CLUSTER)
        return -ENOSPC;
    segment->clusters[1] = cluster_allocate_journal(journal->clusters, segment->clusters[0]);
    if (segment->clusters[1] == NO_CLUSTER) /* one copy is better than never committing again */
        segment->clusters[1] = segment->clusters[0];
    check_apart(journal, segment);
    journal->open_blocks = segment_buffer(journal);
    return 0;
}

/* With no clusters for a new segment, a volume could never commit again, and so never free any. */
static bool reopen_segment(struct journal *journal)
{
    struct segment_blocks blocks;

    if (!journal->segments.count)
        return false;

    struct segment last = journal->segments.items[journal->segments.count - 1];
    if (last.blocks == journal->env->super.cluster_size / BLOCK_BYTES ||
        last.generation <= MAX(journal->compaction.last, journal->compaction.done))
        return false;
    segment_read(journal, &last, 0, &blocks);
    if (!blocks.lost)
        journal->open_blocks =
            memcpy(segment_buffer(journal), blocks.bytes, (size_t)last.blocks * BLOCK_BYTES);
    segment_blocks_free(journal, &blocks);
    return journal->open_blocks;
}

static void seal_blocks(struct journal *journal, const struct segment *segment, uint32_t count)
{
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
        journal_block_seal(&journal->env->super, &header, bytes);
        header.index++;
    }
}

static struct device_request write_request(struct journal *journal, uint32_t id, struct iovec *part,
                                           uint32_t first, uint32_t end)
{
    *part = (struct iovec){journal->open_blocks + (size_t)first * BLOCK_BYTES,
                           (size_t)(end - first) * BLOCK_BYTES};
    return (struct device_request){
        .device = member_of(journal->members, id)->device,
        .parts = part,
        .count = 1,
        .offset = cluster_offset(&journal->env->super, id) + (uint64_t)first * BLOCK_BYTES,
    };
}

/* Writes blocks 0 to `end` - 1 of one copy to a new cluster, in place of one that failed. */
static int move_copy(struct journal *journal, struct segment *segment, unsigned copy, uint32_t end)
{
    uint32_t old = segment->clusters[copy];

    if (member_of(journal->members, old)->refusing && cluster_is_online(journal->clusters, old))
        return -EIO;
    journal_retire_cluster(journal, old);
    for (unsigned attempt = 0; attempt <= FAILURES_MAX; attempt++) {
        uint32_t id = cluster_allocate_journal(journal->clusters, segment->clusters[!copy]);
        struct iovec part;

        if (id == NO_CLUSTER)
            return -ENOSPC;

        struct device_request request = write_request(journal, id, &part, 0, end);
        members_submit(journal->members, &request, 1);
        if (!request.result) {
            segment->clusters[copy] = id;
            cluster_empty(journal->clusters, old);
            check_apart(journal, segment);
            return 0;
        }
        journal_retire_cluster(journal, id);
        cluster_free(journal->clusters, id);
        if (member_of(journal->members, id)->refusing && cluster_is_online(journal->clusters, id))
            break;
    }
    return -EIO;
}

/* A copy on a failed device is not replaced with clusters that the next segment may need. */
static bool is_skipped(struct journal *journal, const struct segment *segment, unsigned copy)
{
    const struct clusters *clusters = journal->clusters;
    uint32_t other = segment->clusters[!copy];

    if (segment->clusters[copy] == other)
        return copy;
    return !cluster_is_online(clusters, segment->clusters[copy]) &&
           cluster_is_online(clusters, other) &&
           clusters->tables[clusters_choose_device(clusters, NO_DEVICE)].free <= 2 * JOURNAL_COPIES;
}

static int write_blocks(struct journal *journal, struct segment *segment, uint32_t end)
{
    struct device_request requests[JOURNAL_COPIES];
    struct iovec parts[JOURNAL_COPIES];
    const struct device_request *sent[JOURNAL_COPIES] = {NULL};
    bool single = segment->clusters[0] == segment->clusters[1];
    int count = 0;
    int err = 0;

    for (unsigned copy = 0; copy < JOURNAL_COPIES; copy++) {
        uint32_t id = segment->clusters[copy];

        if (!cluster_is_online(journal->clusters, id) || is_skipped(journal, segment, copy))
            continue;
        requests[count] = write_request(journal, id, &parts[copy], segment->blocks, end);
        sent[copy] = &requests[count++];
    }
    members_submit(journal->members, requests, count);
    for (unsigned copy = 0; !err && copy < JOURNAL_COPIES; copy++) {
        if ((!sent[copy] || sent[copy]->result) && !is_skipped(journal, segment, copy))
            err = move_copy(journal, segment, copy, end);
        if (single)
            segment->clusters[1] = segment->clusters[0];
    }
    return err;
}

static void abandon_segment(struct journal *journal, const struct segment *segment)
{
    cluster_free(journal->clusters, segment->clusters[0]);
    if (segment->clusters[1] != segment->clusters[0])
        cluster_free(journal->clusters, segment->clusters[1]);
    journal_close_segment(journal);
}

/* Writes as many of the first `count` queued blocks as fit in one segment. */
static int write_some(struct journal *journal, size_t count)
{
    uint32_t room = journal->env->super.cluster_size / BLOCK_BYTES;
    struct segment segment;

    if (journal->open_blocks || begin_segment(journal, &segment)) {
        if (!journal->open_blocks && !reopen_segment(journal))
            return -ENOSPC;
        segment = journal->segments.items[journal->segments.count - 1];
    }
    count = MIN(count, room - segment.blocks);
    seal_blocks(journal, &segment, count);

    int err = write_blocks(journal, &segment, segment.blocks + count);
    if (err && !segment.blocks) {
        abandon_segment(journal, &segment);
        return err;
    }
    if (!segment.blocks)
        vector_push(&journal->segments);
    if (!err) {
        segment.blocks += count;
        journal_dequeue(journal, count);
    }
    journal->segments.items[journal->segments.count - 1] = segment;
    if (segment.blocks == room)
        journal_close_segment(journal);
    return err;
}

int journal_write(struct journal *journal, uint64_t last)
{
    int err = 0;

    ASSERT(last < journal->begun_block || journal->cut);
    while (!err && journal->begun_block - journal->queued < last)
        err = write_some(journal, last - (journal->begun_block - journal->queued));
    return err;
}

void journal_note_commit(struct journal *journal, uint64_t block, size_t dropped)
{
    struct clusters *clusters = journal->clusters;

    for (size_t i = 0; i < dropped; i++) {
        for (unsigned copy = 0; copy < JOURNAL_COPIES; copy++) {
            uint32_t id = journal->segments.items[i].clusters[copy];

            if (cluster_is_online(clusters, id) && cluster_at(clusters, id)->state == STATE_JOURNAL)
                cluster_free(clusters, id);
        }
    }
    vector_erase(&journal->segments, 0, dropped);
    journal->committed_block = block;
}
