/* What becomes of one cluster's files. */
#include "cache/evict/private.h"

static bool is_victim(struct eviction *eviction, const struct live_record *live, enum keep keep)
{
    const struct marks *marks = index_marks(eviction->index, live->node.ino);

    if (!evict_is_allowed(eviction, &live->node)) {
        evict_note_refused(eviction, live->node.ino);
        return false;
    }
    if (keep == KEEP_NONE || !marks_show_demand(marks))
        return true;
    /* Once for each file, not for each of its pieces. */
    if (keep == KEEP_READ_AND_COOL &&
        live->record.piece == index_last_piece(eviction->index, live->node.ino)) {
        heat_end_period(eviction, live->node.ino);
        index_set_heat(eviction->index, live->node.ino, marks->heat - 1);
    }
    return false;
}

/* Only a file's head says where its name is. */
static void evict_file(struct eviction *eviction, struct live_record *live,
                       enum eviction_cause cause)
{
    uint64_t hash = live->node.hash;
    char name[UCFS_NAME_MAX + 1];
    struct piece *head;

    if (live->record.piece) {
        if (load_piece(eviction->loader, live->node.ino, 0, 0, &live->node, &head) < 0 || !head ||
            live->node.hash != hash || !evict_is_allowed(eviction, &live->node))
            return;
        live->record = piece_record(head);
    }

    struct slice slice;
    bool sliced = cause == FOR_ROOM && slice_of(eviction->urls, &live->record, &live->node, &slice);
    bool apaches = apache_is_header(&live->record);
    memcpy(name, live->record.key, live->record.key_length);
    name[live->record.key_length] = '\0';
    evict_node(eviction, &live->node, live->record.parent, name, cause);
    if (apaches)
        apache_note_header(eviction, live->record.parent, name, live->node.uid);
    if (sliced)
        evict_other_slices(eviction, &slice, live->node.size);
}

/* Returns how many bytes stay. */
static uint32_t evict_records(struct eviction *eviction, struct cluster_view *view,
                              struct criteria criteria)
{
    struct live_record live;
    uint32_t staying = 0;

    while (reader_next(eviction->records, view, &live)) {
        if (is_victim(eviction, &live, criteria.keep))
            evict_file(eviction, &live, criteria.cause);
        else if (!map_get(&eviction->pending, live.node.ino))
            staying += live.place.length;
        env_yield(eviction->env);
    }
    return staying;
}

static int evict_from_written(struct eviction *eviction, uint32_t id, struct criteria criteria)
{
    struct cluster_view view;
    int err = cleaner_read(eviction->records, id, &view);
    uint32_t staying = evict_records(eviction, &view, criteria);

    /* If most of it stays, it goes to the back of the queue as it is. */
    struct space space = space_measure(eviction->accounting);
    if (!err && staying < eviction->env->super.cluster_size / 4 * 3 && space_can_clean(&space))
        err = cleaner_move(eviction->records, &view, &eviction->pending);
    reader_close(eviction->records, &view);
    cluster_requeue(eviction->clusters, id);
    if (cluster_at(eviction->clusters, id)->state == STATE_DATA)
        journal_log_cluster(eviction->journal, id);
    if (!err)
        err = writer_flush(eviction->records, false);
    return err < 0 ? err : 1;
}

/* One that is still being filled. The write lock keeps its buffer where it is. */
static int evict_from_staged(struct eviction *eviction, uint32_t id, struct criteria criteria)
{
    struct cluster_view view;

    reader_open(eviction->records, id, (struct span){0, eviction->env->super.cluster_size}, &view);
    evict_records(eviction, &view, criteria);
    reader_close(eviction->records, &view);
    return 1;
}

int evict_from_cluster(struct eviction *eviction, uint32_t id, struct criteria criteria)
{
    if (cluster_at(eviction->clusters, id)->state == STATE_STAGED)
        return evict_from_staged(eviction, id, criteria);
    return evict_from_written(eviction, id, criteria);
}
