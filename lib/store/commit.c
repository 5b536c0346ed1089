/* Making changes durable, in the steps that store.h lists. */
#include "store/store.h"

/* Steps 2 to 5. */
static int write_anchor(struct store *store, struct anchor *anchor)
{
    return members_write_anchor(&store->members, anchor, store->clusters.generation);
}

/* Before an anchor is written that has the journal end where it now does. */
static void announce_anchor(struct store *store, const struct journal_cut *cut, bool commits)
{
    struct segment last = journal_last_segment(&store->journal);

    shadow_log(&store->env.shadow,
               &(struct shadow_record){SHADOW_ANCHOR, .anchor = {last.generation, last.blocks,
                                                                 commits, cut->shadowed}});
}

int store_rewrite_anchor(struct store *store, bool closed)
{
    struct anchor anchor = store->members.anchor;

    anchor.closed = closed;

    int err = write_anchor(store, &anchor);
    return !err && closed ? members_flush(&store->members) : err;
}

/* The same commit, but with all of the journal that has been written since. */
static int write_anchor_with_tail(struct store *store, const struct journal_cut *cut)
{
    const segment_list *segments = &store->journal.segments;
    struct anchor anchor = store->members.anchor;

    /* A failed write may have moved the committed segment to other clusters. */
    size_t at = segment_search(segments, anchor.committed.generation);
    if (at < segments->count && segments->items[at].generation == anchor.committed.generation)
        memcpy(anchor.committed.clusters, segments->items[at].clusters,
               sizeof(anchor.committed.clusters));
    anchor.written = journal_last_segment(&store->journal);
    announce_anchor(store, cut, false);
    return write_anchor(store, &anchor);
}

int store_flush_deletes(struct store *store)
{
    /* A successor takes the tail for all that was shadowed before the cut. */
    if (store->env.shadow.logging)
        journal_log_deferred_nodes(&store->journal);

    struct journal_cut cut = journal_cut(&store->journal);
    int err = journal_write(&store->journal, cut.block);

    if (!err)
        err = write_anchor_with_tail(store, &cut);
    if (err)
        journal_uncut(&store->journal, &cut);
    else
        store->env.counters.delete_flushes++;
    return err;
}

/* How many segments have been compacted. A working snapshot also needs those it has not read. */
static size_t droppable_segments(const struct store *store, bool after_snapshot)
{
    const struct journal *journal = &store->journal;
    uint64_t keep = journal->compaction.done + 1;

    if (store->snapshot.status == SNAPSHOT_WORKING)
        keep = MIN(keep, after_snapshot ? store->members.anchor.committed.generation
                                        : store->snapshot.head.position.generation);
    return segment_search(&journal->segments, keep);
}

bool store_can_trim(const struct store *store)
{
    return droppable_segments(store, false);
}

bool store_trim_awaits_snapshot(const struct store *store)
{
    return droppable_segments(store, true) && !store_can_trim(store);
}

static int write_commit(struct store *store, const struct journal_cut *cut)
{
    const segment_list *segments = &store->journal.segments;
    size_t emptied = store->clusters.emptied.count;
    size_t dropped = droppable_segments(store, false);
    struct anchor anchor = store->members.anchor;
    int err = writer_flush(&store->records, true);

    if (err)
        return err > 0 ? -EAGAIN : err;
    err = journal_write(&store->journal, cut->block);
    if (err)
        return err;
    ASSERT(dropped < segments->count);
    anchor.first = segments->items[dropped].generation;
    anchor.committed = journal_last_segment(&store->journal);
    anchor.written = anchor.committed;
    announce_anchor(store, cut, true);
    err = write_anchor(store, &anchor);
    if (err)
        return err;
    clusters_free_emptied(&store->clusters, emptied);
    journal_note_commit(&store->journal, cut->block, dropped);
    shadow_note_commit(&store->env.shadow, cut->shadowed);
    return 0;
}

/* Without the lock, since freeing pages takes a while. */
static void trim_shadow(struct env *env)
{
    if (!env->shadow.logging)
        return;
    env_unlock_to_block(env);

    uint64_t freed = shadow_free_log(&env->shadow);
    env_lock(env);
    shadow_note_freed(&env->shadow, freed);
}

int store_commit(struct store *store)
{
    struct journal *journal = &store->journal;

    journal_log_deferred_nodes(journal);

    int64_t dirty_since = env_mark_clean(&store->env);
    struct journal_cut cut = journal_cut(journal);
    tree_shadow_unlinked(&store->tree);

    int err = write_commit(store, &cut);
    if (err) {
        env_mark_dirty_since(&store->env, dirty_since);
        journal_uncut(journal, &cut);
        return err;
    }
    store->env.counters.commits++;
    trim_shadow(&store->env);
    return 0;
}
