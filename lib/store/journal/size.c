/* How large the journal would be without its dead entries, and so when to compact it. */
#include "store/journal/private.h"

#define PIECE_ENTRY_BYTES 16
#define CLUSTER_ENTRY_BYTES 20

static uint64_t average_name(const struct journal *journal)
{
    return journal->names ? journal->name_bytes / journal->names : 0;
}

static uint64_t typical_bytes(const struct journal *journal)
{
    uint64_t bytes = journal->index->count * (NODE_ENTRY_BYTES + average_name(journal)) +
                     journal->index->extents * PIECE_ENTRY_BYTES;

    for_each_table (table, journal->clusters)
        bytes += (uint64_t)(table->count - table->free) * CLUSTER_ENTRY_BYTES;
    return bytes;
}

/* What a pass would write. Too low a figure would have one pass follow another for ever. */
static uint64_t live_bytes(const struct journal *journal)
{
    return (uint64_t)((double)typical_bytes(journal) * (1 + journal->compaction.shortfall));
}

uint64_t journal_budget(const struct journal *journal)
{
    return JOURNAL_COPIES * (2 * live_bytes(journal) + journal->env->super.cluster_size);
}

void compaction_request(struct journal *journal)
{
    journal->compaction.wanted = true;
}

bool compaction_is_requested(const struct journal *journal)
{
    return journal->compaction.wanted || journal->compaction.failed != journal->members->failed;
}

size_t compacted_segments(const struct journal *journal)
{
    return segment_search(&journal->segments, journal->compaction.done + 1);
}

bool compaction_is_due(const struct journal *journal, bool short_of_space)
{
    const struct compaction *compaction = &journal->compaction;
    size_t uncompacted = journal->segments.count - compacted_segments(journal);
    uint32_t cluster_size = journal->env->super.cluster_size;

    if (compaction->last || !uncompacted || journal->begun_block < compaction->not_before)
        return compaction->last;

    uint64_t live = live_bytes(journal);
    return compaction_is_requested(journal) ||
           uncompacted >
               (short_of_space ? live * 3 / 2 / cluster_size + 1 : live * 2 / cluster_size + 2);
}

void compaction_begin(struct journal *journal)
{
    struct compaction *compaction = &journal->compaction;

    /* Closing the open segment costs clusters, so it is left out unless it may lack a copy. */
    if (compaction_is_requested(journal))
        journal_close_segment(journal);

    size_t closed = journal->segments.count - (journal->open_blocks != NULL);
    compaction->last = journal->segments.items[closed - 1].generation;
    compaction->wanted = false;
    compaction->failed = journal->members->failed;
    /* The names that this pass logs will soon outweigh those of files long gone. */
    journal->name_bytes = average_name(journal);
    journal->names = 1;
    compaction->estimate = typical_bytes(journal);
    compaction->blocks = 0;
}

static void end_pass(struct journal *journal)
{
    struct compaction *compaction = &journal->compaction;
    uint64_t typical = MAX(compaction->estimate, typical_bytes(journal));
    uint64_t written = excess(compaction->blocks, 1) * BLOCK_BYTES; /* the last is part full */

    compaction->shortfall = (double)excess(written, typical) / (double)typical;
    compaction->last = 0;
    compaction->gaps = false;
    compaction->not_before = journal->begun_block + 2;
    journal->env->counters.compactions++;
}

void compaction_advance(struct journal *journal, uint64_t generation, uint64_t blocks, bool gaps)
{
    struct compaction *compaction = &journal->compaction;

    compaction->done = generation;
    compaction->blocks += blocks;
    compaction->gaps |= gaps;
    if (compaction->done == compaction->last)
        end_pass(journal);
}
