/*
 * The journal is dropped strictly oldest first, so a delete entry never has to be carried along:
 * whatever it deleted is gone before it is. The old name entries supply what RAM does not keep.
 */
#include "store/tree.h"

#define PIECE_ENTRY_BYTES 16
#define CLUSTER_ENTRY_BYTES 20

static uint64_t typical_bytes(const struct store *store)
{
    const struct journal *journal = &store->journal;
    uint64_t name = journal->names ? journal->name_bytes / journal->names : 0;
    uint64_t bytes =
        store->index.count * (NODE_ENTRY_BYTES + name) + store->index.extents * PIECE_ENTRY_BYTES;

    for_each_online (member, store)
        bytes += (uint64_t)(member->cluster_count - member->free) * CLUSTER_ENTRY_BYTES;
    return bytes;
}

/* What a pass would write. Too low a figure would have one pass follow another for ever. */
static uint64_t live_bytes(const struct store *store)
{
    return (uint64_t)((double)typical_bytes(store) * (1 + store->journal.compaction.shortfall));
}

uint64_t journal_budget(const struct store *store)
{
    return JOURNAL_COPIES * (2 * live_bytes(store) + store->super.cluster_size);
}

bool compaction_is_due(const struct store *store, bool short_of_space)
{
    const struct journal *journal = &store->journal;
    const struct compaction *compaction = &journal->compaction;
    size_t unrestated =
        journal->segments.count - segment_search(&journal->segments, compaction->done + 1);

    if (compaction->last || !unrestated || journal->begun_block < compaction->rest_until)
        return compaction->last;

    uint64_t live = live_bytes(store);
    return compaction->wanted ||
           unrestated > (short_of_space ? live * 3 / 2 / store->super.cluster_size + 1
                                        : live * 2 / store->super.cluster_size + 2);
}

static void clear_marks(struct store *store)
{
    for (uint32_t ino = UCFS_ROOT; ino < store->index.limit; ino++) {
        struct marks *marks = index_marks(&store->index, ino);

        if (marks)
            marks->restated = false;
        store_pace_sweep(store, ino);
    }
    for_each_online (member, store) {
        for (uint32_t number = 0; number < member->cluster_count; number++)
            cluster_in_sweep(store, member, number)->restated = false;
    }
}

static void begin_pass(struct store *store)
{
    struct journal *journal = &store->journal;
    struct node root;

    /* Closing the open segment costs clusters, so it is left out unless it may lack a copy. */
    if (journal->compaction.wanted)
        journal_close_segment(journal);

    size_t closed = journal->segments.count - (journal->open_blocks != NULL);
    journal->compaction.last = journal->segments.items[closed - 1].generation;
    journal->compaction.wanted = false;
    /* The names that this pass restates will soon outweigh those of files long gone. */
    journal->name_bytes = journal->names ? journal->name_bytes / journal->names : 0;
    journal->names = 1;
    store->heat_changed = true; /* the popular clusters are logged afresh, not restated */
    journal->compaction.estimate = typical_bytes(store);
    journal->compaction.blocks = 0;
    clear_marks(store);
    index_get(&store->index, UCFS_ROOT, &root);
    journal_append_node(store, &root);
}

static void restate_name(struct store *store, const struct name_entry *name)
{
    struct node node;

    if (!tree_name_is_current(store, name, &node) ||
        index_marks(&store->index, name->ino)->restated)
        return;
    if (tree_is_lost(store, &node))
        tree_reap(store, &node, name->parent);
    else
        tree_restate(store, &node,
                     &(struct name_entry){name->ino, name->parent, 0, name->length, name->text});
}

static void restate_cluster(struct store *store, const struct cluster_entry *entry)
{
    if (!cluster_is_online(store, entry->id))
        return;

    struct cluster *cluster = cluster_at(store, entry->id);
    bool holds_records = cluster->state == STATE_DATA || cluster->state == STATE_STAGED;
    if (!cluster->restated && cluster->generation == entry->generation &&
        cluster->flags == entry->flags && (holds_records || cluster->flags & CLUSTER_RETIRED)) {
        cluster_log(store, entry->id);
        cluster->restated = true;
    }
}

static int restate(void *context, const struct entry *entry)
{
    struct store *store = context;
    uint64_t block = store->journal.begun_block;

    if (entry->type == ENTRY_NAME)
        restate_name(store, &entry->name);
    else if (entry->type == ENTRY_CLUSTER)
        restate_cluster(store, &entry->cluster);
    store->journal.compaction.blocks += store->journal.begun_block - block;
    store_let_others_in(store);
    return 0;
}

static void restate_directory(struct store *store, uint32_t ino)
{
    struct listing listing = {0};

    do {
        catalog_list(store, ino, listing.next, &listing);
        for (size_t i = 0; i < listing.names.count; i++) {
            const struct listed_name *name = &listing.names.items[i];

            restate_name(store,
                         &(struct name_entry){name->ino, ino, 0, strlen(name->text), name->text});
        }
    } while (listing.next);
    listing_clear(&listing);
}

/* What lost blocks said is still in RAM and in the snapshot, so it can be said again. */
static void fill_gaps(struct store *store)
{
    struct node node;

    for (uint32_t ino = UCFS_ROOT; ino < store->index.limit; ino++)
        if (index_get(&store->index, ino, &node) && node.children)
            restate_directory(store, ino);
    for_each_online (member, store) {
        for (uint32_t number = 0; number < member->cluster_count; number++) {
            const struct cluster *cluster = &member->clusters[number];

            restate_cluster(store, &(struct cluster_entry){cluster_id(member->index, number),
                                                           cluster->flags, cluster->generation, 0});
        }
    }
}

static void end_pass(struct store *store)
{
    struct compaction *compaction = &store->journal.compaction;
    uint64_t typical = MAX(compaction->estimate, typical_bytes(store));
    uint64_t written = excess(compaction->blocks, 1) * BLOCK_BYTES; /* the last is part full */

    compaction->shortfall = (double)excess(written, typical) / (double)typical;
    compaction->last = 0;
    compaction->gaps = false;
    compaction->rest_until = store->journal.begun_block + 2;
    store->counters.compactions++;
}

int compaction_step(struct store *store)
{
    struct journal *journal = &store->journal;
    struct compaction *compaction = &journal->compaction;
    struct segment_blocks blocks;

    if (!compaction->last)
        begin_pass(store);

    struct segment segment =
        journal->segments.items[segment_search(&journal->segments, compaction->done + 1)];
    segment_read(store, &segment, 0, &blocks);
    if (!blocks.unreachable) {
        segment_visit(&store->super, &blocks, restate, store);
        if (blocks.lost && !compaction->gaps)
            fill_gaps(store);
        compaction->gaps |= blocks.lost > 0;
        compaction->done = segment.generation;
    }
    segment_blocks_free(store, &blocks);
    if (compaction->done == compaction->last)
        end_pass(store);
    return blocks.unreachable ? -EIO : 0;
}
