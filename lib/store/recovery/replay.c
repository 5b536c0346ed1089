/* Entries into the index. Nothing is counted or cross-checked until they are all in. */
#include "store/recovery/private.h"

struct replay {
    struct store *store;
    uint32_t ino_max;
    bool from_journal; /* so the snapshot lacks the names, and each comes just before its node */
    uint32_t named;    /* the inode of the last of those */
    char short_name[SHORT_NAME_MAX + 1];
};

static void replay_node(struct replay *replay, struct node node)
{
    static const struct copies none;
    struct store *store = replay->store;
    uint32_t last;

    index_put(&store->index, &node);
    if (S_ISDIR(node.mode) && node.ino == replay->named)
        index_set_short_name(&store->index, node.ino, replay->short_name,
                             strlen(replay->short_name));
    while ((last = index_last_piece(&store->index, node.ino)) >= pieces_in(&store->env, node.size))
        index_set_copies(&store->index, &node, last, &none);
}

static void replay_piece(struct store *store, const struct piece_entry *piece)
{
    struct node node;

    if (index_get(&store->index, piece->ino, &node))
        index_set_copies(&store->index, &node, piece->piece, &piece->copies);
}

static void replay_name(struct replay *replay, const struct name_entry *name)
{
    struct store *store = replay->store;
    size_t short_length = name->length <= SHORT_NAME_MAX ? name->length : 0;
    struct node node;

    journal_count_name(&store->journal, name->length);
    if (!replay->from_journal) {
        if (short_length && catalog_name_is_current(&store->catalog, name, &node) &&
            S_ISDIR(node.mode))
            index_set_short_name(&store->index, node.ino, name->text, short_length);
        return;
    }
    replay->named = name->ino;
    memcpy(replay->short_name, name->text, short_length);
    replay->short_name[short_length] = '\0';
    catalog_remove(&store->catalog, name->old_parent, name->ino);
    catalog_add(&store->catalog, name, 0);
}

static void replay_delete(struct store *store, const struct delete_entry *deletion)
{
    catalog_remove(&store->catalog, deletion->parent, deletion->ino);
    if (index_marks(&store->index, deletion->ino))
        index_remove(&store->index, deletion->ino);
}

static int replay_entry(void *context, const struct entry *entry)
{
    struct replay *replay = context;
    struct store *store = replay->store;

    switch (entry->type) {
    case ENTRY_NAME:
        replay_name(replay, &entry->name);
        break;
    case ENTRY_NODE:
        if (entry->node.ino <= replay->ino_max)
            replay_node(replay, entry->node);
        break;
    case ENTRY_PIECE:
        replay_piece(store, &entry->piece);
        break;
    case ENTRY_DELETE:
        replay_delete(store, &entry->deletion);
        break;
    case ENTRY_CLUSTER:
        clusters_replay(&store->clusters, &entry->cluster);
        break;
    case ENTRY_HOT:
        clusters_replay_hot(&store->clusters, &entry->hot);
        break;
    }
    return 0;
}

static struct replay replay_for(struct store *store, bool from_journal)
{
    /* Generous, as a device may have been replaced by a smaller one. */
    uint64_t ino_max = MIN(8ULL * members_inodes_max(&store->members), UINT32_MAX - 1);

    return (struct replay){.store = store, .ino_max = ino_max, .from_journal = from_journal};
}

static void start_again(struct store *store)
{
    index_destroy(&store->index);
    index_init(&store->index);
    clusters_reset(&store->clusters);
    snapshot_forget(&store->snapshot);
    snapshot_discard(&store->snapshot);
}

/* The snapshot must end inside the journal as it is now, or it is of some other history. */
static int chain_to_snapshot(struct store *store)
{
    const struct segment *position = &store->snapshot.head.position;
    const segment_list *segments = &store->journal.segments;

    if (position->generation < store->members.anchor.first)
        return -ESTALE;
    journal_find_segments(&store->journal, position->generation);
    return segments->items[0].generation == position->generation &&
                   segments->items[0].blocks >= position->blocks
               ? 0
               : -ESTALE;
}

static int load_snapshot(struct store *store)
{
    struct replay replay = replay_for(store, false);
    segment_list older = {0};
    int err = snapshot_load(&store->snapshot, replay_entry, &replay, &older);

    if (!err)
        journal_add_older_segments(&store->journal, &older);
    vector_free(&older);
    return err;
}

static int use_snapshot(struct store *store)
{
    int err = snapshot_open(&store->snapshot);

    if (!err)
        err = chain_to_snapshot(store);
    return err ? err : load_snapshot(store);
}

/* Going through a new snapshot keeps the names out of RAM. */
static bool rebuild(struct store *store)
{
    store->env.counters.rebuilds++;
    start_again(store);

    bool whole = journal_find_segments(&store->journal, store->members.anchor.first) == 0;
    if (store->env.config.read_only)
        return whole;

    int err = snapshot_rebuild(&store->snapshot, true);
    if (!err)
        err = load_snapshot(store);
    if (err) {
        snapshot_report_failure(&store->snapshot, err,
                                "going on without it, with names kept in RAM");
        start_again(store);
    }
    return whole;
}

static bool replay_journal(struct store *store)
{
    const segment_list *segments = &store->journal.segments;
    const struct segment *position = &store->snapshot.head.position;
    struct replay replay = replay_for(store, true);
    bool whole = true;

    for (size_t at = segment_search(segments, position->generation); at < segments->count; at++) {
        const struct segment *segment = &segments->items[at];
        struct segment_blocks blocks;

        segment_read(&store->journal, segment,
                     segment->generation == position->generation ? position->blocks : 0, &blocks);
        segment_visit(&store->env.super, &blocks, replay_entry, &replay);
        whole &= !blocks.lost;
        segment_blocks_free(&store->journal, &blocks);
        if (store->snapshot.status == SNAPSHOT_ABSENT && store->env.hooks.progress)
            store->env.hooks.progress(store->env.hooks.context, at + 1, segments->count);
    }
    return whole;
}

bool recovery_replay(struct store *store)
{
    const struct snapshot *snapshot = &store->snapshot;
    bool whole = true;

    if (!store->members.anchor.committed.generation)
        return true;

    int err = store->env.config.rebuild ? 0 : use_snapshot(store);
    if (err == -ENOENT)
        report(&store->env.hooks, LOG_WARNING,
               "snapshot in state directory %s: it is missing; rebuilding it from the device",
               snapshot->directory);
    else if (err)
        snapshot_report_failure(&store->snapshot, err, "rebuilding it from the device");
    if (err || store->env.config.rebuild)
        whole = rebuild(store);
    return replay_journal(store) && whole && !snapshot->head.gaps;
}
