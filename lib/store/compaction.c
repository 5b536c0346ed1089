/*
 * The journal is dropped strictly oldest first, so a delete entry never has to be carried along:
 * whatever it deleted is gone before it is. The old name entries supply what RAM does not keep.
 */
#include "store/store.h"

struct relogging {
    struct store *store;
    uint64_t blocks; /* that it has filled, apart from what others logged meanwhile */
};

static void begin_pass(struct store *store)
{
    struct index *index = &store->index;
    struct node root;

    compaction_begin(&store->journal);
    clusters_note_heat_changed(&store->clusters); /* so the popular ones are logged afresh */
    for (uint32_t ino = UCFS_ROOT; ino < index->limit; ino++) {
        if (index_marks(index, ino))
            index_set_relogged(index, ino, false);
        env_yield_sometimes(&store->env, ino);
    }
    clusters_clear_relogged(&store->clusters);
    index_get(index, UCFS_ROOT, &root);
    journal_log_node(&store->journal, &root);
}

static void relog_name(struct store *store, const struct name_entry *name)
{
    struct node node;

    if (!catalog_name_is_current(&store->catalog, name, &node) ||
        index_marks(&store->index, name->ino)->relogged)
        return;
    if (tree_is_lost(&store->tree, &node))
        tree_reap(&store->tree, &node, name->parent);
    else
        tree_relog(&store->tree, &node,
                   &(struct name_entry){name->ino, name->parent, 0, name->length, name->text});
}

static void relog_cluster(struct store *store, const struct cluster_entry *entry)
{
    if (!cluster_is_online(&store->clusters, entry->id))
        return;

    const struct cluster *cluster = cluster_at(&store->clusters, entry->id);
    bool holds_records = cluster->state == STATE_DATA || cluster->state == STATE_STAGED;
    if (!cluster->relogged && cluster->generation == entry->generation &&
        cluster->flags == entry->flags && (holds_records || cluster->flags & CLUSTER_RETIRED)) {
        journal_log_cluster(&store->journal, entry->id);
        cluster_set_relogged(&store->clusters, entry->id);
    }
}

static int relog(void *context, const struct entry *entry)
{
    struct relogging *relogging = context;
    struct store *store = relogging->store;
    uint64_t block = store->journal.begun_block;

    if (entry->type == ENTRY_NAME)
        relog_name(store, &entry->name);
    else if (entry->type == ENTRY_CLUSTER)
        relog_cluster(store, &entry->cluster);
    relogging->blocks += store->journal.begun_block - block;
    env_yield(&store->env);
    return 0;
}

static int relog_directory(struct store *store, uint32_t ino)
{
    struct listing listing = {0};
    int err;

    do {
        err = catalog_list(&store->catalog, ino, listing.next, &listing);
        for (size_t i = 0; i < listing.names.count; i++) {
            const struct listed_name *name = &listing.names.items[i];

            relog_name(store,
                       &(struct name_entry){name->ino, ino, 0, strlen(name->text), name->text});
        }
    } while (listing.next);
    listing_clear(&listing);
    return err;
}

/* What lost blocks said is still in RAM and in the snapshot, so it can be said again. */
static int fill_gaps(struct store *store)
{
    struct node node;

    for (uint32_t ino = UCFS_ROOT; ino < store->index.limit; ino++)
        if (index_get(&store->index, ino, &node) && node.children && relog_directory(store, ino))
            return -EIO;
    for_each_table (table, &store->clusters) {
        for (uint32_t number = 0; number < table->count; number++) {
            const struct cluster *cluster = &table->clusters[number];

            relog_cluster(store, &(struct cluster_entry){cluster_id(table->device, number),
                                                         cluster->flags, cluster->generation, 0});
        }
    }
    return 0;
}

int store_compact_step(struct store *store)
{
    struct journal *journal = &store->journal;
    struct relogging relogging = {.store = store};
    struct segment_blocks blocks;

    if (!journal->compaction.last)
        begin_pass(store);

    struct segment segment = journal->segments.items[compacted_segments(journal)];
    segment_read(journal, &segment, 0, &blocks);

    int err = blocks.unreachable ? -EIO : 0;
    if (!err)
        segment_visit(&store->env.super, &blocks, relog, &relogging);
    if (!err && blocks.lost && !journal->compaction.gaps)
        err = fill_gaps(store);
    if (!err)
        compaction_advance(journal, segment.generation, relogging.blocks, blocks.lost);
    segment_blocks_free(journal, &blocks);
    return err;
}
