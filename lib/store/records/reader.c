/* Reads part of a cluster, and finds the live records in it. */
#include "store/records/private.h"

int reader_open(struct records *records, uint32_t id, struct span span, struct cluster_view *view)
{
    const struct cluster *cluster = cluster_at(records->clusters, id);

    *view = (struct cluster_view){.id = id, .generation = cluster->generation, .span = span};
    if (cluster->state == STATE_STAGED) {
        const struct staged *staged = staged_find(records, id);

        view->bytes = staged->bytes + span.start;
        view->span.end = MAX(span.start, MIN(span.end, staged->used));
        return 0;
    }
    view->buffer = buffer_take(records->env, span.end - span.start);
    view->bytes = view->buffer;

    int err = members_read_in_order(records->members, id, span.start, view->buffer,
                                    span.end - span.start);
    if (err)
        view->span.end = span.start;
    return err;
}

void reader_close(struct records *records, struct cluster_view *view)
{
    if (view->buffer)
        buffer_give_back(records->env, view->buffer);
    view->buffer = NULL;
}

bool reader_next(const struct records *records, struct cluster_view *view, struct live_record *live)
{
    uint32_t size = view->span.end - view->span.start;

    /* The cluster may have been freed and filled again while it was being read. */
    if (cluster_at(records->clusters, view->id)->generation != view->generation)
        return false;
    while (record_find(&records->env->super, view->generation, view->bytes, size, &view->next,
                       &live->record)) {
        live->place = (struct place){
            .cluster = view->id,
            .slot = (view->span.start + view->next) / RECORD_ALIGN,
        };
        view->next += record_size(&live->record);
        if (index_has_place(records->index, live->record.ino, live->record.piece, &live->place,
                            &live->node) &&
            record_suits_node(&records->env->super, &live->record, &live->place, &live->node))
            return true;
    }
    return false;
}

void reader_drop_damaged(struct records *records, struct node *node, uint32_t piece,
                         const struct place *place)
{
    const struct member *member = member_of(records->members, place->cluster);

    if (member->online) {
        records->env->counters.checksum_errors++;
        report(
            &records->env->hooks, LOG_ERR,
            "%s: inode %u is damaged: piece %u, in cluster %u, is unreadable or fails its checksum",
            member->device->path, node->ino, piece, cluster_number(place->cluster));
    }
    tree_drop_copy(records->tree, node, piece, place);
}
