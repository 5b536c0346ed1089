/*
 * From the last commit to where a predecessor was, by its shadow. The records go into the index as
 * they are, before anything is counted. They are journaled as the tree journaled them, but for
 * those that the journal's tail on disk has already: there may be no room to write that again.
 */
#include "store/recovery/private.h"

/* Keeps a replaced record's cluster from reuse, since the last commit may need it. */
static void note_replaced(struct takeover *takeover, const struct copies *copies)
{
    for (unsigned i = 0; i < copies->count; i++)
        map_set_number(&takeover->vacated, copies->places[i].cluster, true);
}

static bool is_journaled(const struct takeover *takeover, uint32_t ino)
{
    return takeover->journaling && !index_is_unlinked(&takeover->store->index, ino);
}

static void redo_node(struct takeover *takeover, const struct node *node)
{
    struct store *store = takeover->store;
    struct node old;
    bool is_new = !index_get(&store->index, node->ino, &old);

    note_replaced(takeover, &old.head);
    index_put(&store->index, node);
    if (is_new)
        index_set_unlinked(&store->index, node->ino, node->ino != UCFS_ROOT);
    if (takeover->journaling)
        map_set_number(&takeover->changed, node->ino, true);
    if (node->size < old.size && is_journaled(takeover, node->ino))
        journal_log_node(&store->journal, node);
}

static void redo_piece(struct takeover *takeover, const struct piece_entry *piece)
{
    struct store *store = takeover->store;
    struct copies old;
    struct node node;

    if (!index_get(&store->index, piece->ino, &node))
        return;
    index_get_copies(&store->index, &node, piece->piece, &old);
    note_replaced(takeover, &old);
    index_set_copies(&store->index, &node, piece->piece, &piece->copies);
    if (piece->copies.count && is_journaled(takeover, node.ino))
        journal_log_piece(&store->journal, node.ino, piece->piece, &piece->copies);
}

static void redo_name(struct takeover *takeover, const struct name_entry *name)
{
    struct store *store = takeover->store;
    struct node node;

    if (!index_get(&store->index, name->ino, &node))
        return;
    index_set_unlinked(&store->index, node.ino, false);
    if (S_ISDIR(node.mode))
        index_set_short_name(&store->index, node.ino, name->text, name->length);
    if (takeover->journaling)
        tree_relog(&store->tree, &node, name);
    catalog_remove(&store->catalog, name->old_parent, name->ino);
    /* A name in the tail counts as of the next commit, which has at least one block. */
    catalog_add(&store->catalog, name, MAX(store->journal.begun_block, 1));
}

static void redo_delete(struct takeover *takeover, const struct delete_entry *deletion)
{
    struct store *store = takeover->store;

    if (takeover->journaling)
        journal_log_delete(&store->journal, deletion);
    catalog_remove(&store->catalog, deletion->parent, deletion->ino);
    if (index_marks(&store->index, deletion->ino))
        index_set_unlinked(&store->index, deletion->ino, true);
}

static void redo_cluster(struct takeover *takeover, const struct cluster_entry *cluster)
{
    struct store *store = takeover->store;

    clusters_replay(&store->clusters, cluster);
    if (takeover->journaling && cluster_is_online(&store->clusters, cluster->id))
        journal_log_cluster(&store->journal, cluster->id);
}

static void redo_entry(struct takeover *takeover, const struct entry *entry)
{
    if (entry->type == ENTRY_NODE)
        redo_node(takeover, &entry->node);
    else if (entry->type == ENTRY_PIECE)
        redo_piece(takeover, &entry->piece);
    else if (entry->type == ENTRY_NAME)
        redo_name(takeover, &entry->name);
    else if (entry->type == ENTRY_DELETE)
        redo_delete(takeover, &entry->deletion);
    else if (entry->type == ENTRY_CLUSTER)
        redo_cluster(takeover, &entry->cluster);
}

/* Its pieces have gone already. */
static void redo_remove(struct takeover *takeover, uint32_t ino)
{
    map_remove(&takeover->changed, ino);
    if (index_marks(&takeover->store->index, ino))
        index_remove(&takeover->store->index, ino);
}

/* False if it is not the predecessor's own, or cannot be followed. */
static bool adopt_tail(struct store *store, const struct shadow_range *range)
{
    const struct anchor *anchor = &store->members.anchor;
    segment_list tail = {0};
    bool adopted =
        range->journaled > range->start &&
        !segment_chain(&store->journal, &anchor->written, anchor->committed.generation, &tail);

    if (adopted)
        journal_add_newer_segments(&store->journal, &tail);
    vector_free(&tail);
    return adopted;
}

void takeover_replay(struct takeover *takeover)
{
    struct store *store = takeover->store;
    struct shadow_record record;
    uint64_t position = takeover->range.start;

    takeover->has_tail = adopt_tail(store, &takeover->range);
    while (shadow_read(&store->env.shadow, &store->env.super, &position, &record)) {
        takeover->journaling = !takeover->has_tail || position > takeover->range.journaled;
        if (record.kind == SHADOW_ENTRY)
            redo_entry(takeover, &record.entry);
        else if (record.kind == SHADOW_REMOVE)
            redo_remove(takeover, record.ino);
    }
    map_for_each (slot, &takeover->changed)
        if (!index_is_unlinked(&store->index, slot->key))
            journal_log_node_later(&store->journal, slot->key);
    map_clear(&takeover->changed);
}

void takeover_finish(struct takeover *takeover)
{
    struct store *store = takeover->store;

    map_for_each (slot, &takeover->vacated)
        cluster_hold_until_commit(&store->clusters, slot->key);
    map_clear(&takeover->vacated);
    if (!takeover->has_tail)
        recovery_hold_tail(store);
    map_for_each (slot, &store->env.shadow.clusters)
        writer_inherit(&store->records, slot->value);
}
