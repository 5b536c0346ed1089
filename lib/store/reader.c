#include "store/reader.h"

#include "store/tree.h"
#include "store/writer.h"

int excerpt_read(struct store *store, uint32_t id, struct span span, struct excerpt *excerpt)
{
    const struct cluster *cluster = cluster_at(store, id);

    *excerpt = (struct excerpt){.id = id, .generation = cluster->generation, .span = span};
    if (cluster->state == STATE_STAGED) {
        const struct staged *staged = writer_find(store, id);

        excerpt->bytes = staged->bytes + span.start;
        excerpt->span.end = MAX(span.start, MIN(span.end, staged->used));
        return 0;
    }
    excerpt->buffer = buffers_take(&store->buffers, span.end - span.start);
    excerpt->bytes = excerpt->buffer;

    int err =
        member_read_in_order(store, member_of(store, id), excerpt->buffer, span.end - span.start,
                             cluster_offset(&store->super, id) + span.start);
    if (err)
        excerpt->span.end = span.start;
    return err;
}

void excerpt_close(struct store *store, struct excerpt *excerpt)
{
    if (excerpt->buffer)
        buffers_give_back(&store->buffers, excerpt->buffer);
    excerpt->buffer = NULL;
}

bool place_is_current(const struct store *store, uint32_t ino, uint32_t piece, struct place *place,
                      struct node *node)
{
    struct copies copies;

    if (!index_get(&store->index, ino, node))
        return false;
    index_get_copies(&store->index, node, piece, &copies);
    for (unsigned i = 0; i < copies.count; i++) {
        if (place_equal(&copies.places[i], place)) {
            *place = copies.places[i];
            return true;
        }
    }
    return false;
}

static bool record_suits_node(const struct store *store, const struct live_record *live)
{
    const struct record *record = &live->record;

    if (record_size(record) != live->place.length)
        return false;
    return record->piece || S_ISDIR(live->node.mode) ||
           name_hash(&store->super, record->parent, record->key, record->key_length) ==
               live->node.hash;
}

bool excerpt_next(struct store *store, struct excerpt *excerpt, struct live_record *live)
{
    uint32_t size = excerpt->span.end - excerpt->span.start;

    /* The cluster may have been freed and filled again while it was being read. */
    if (cluster_at(store, excerpt->id)->generation != excerpt->generation)
        return false;
    while (record_find(&store->super, excerpt->generation, excerpt->bytes, size, &excerpt->next,
                       &live->record)) {
        live->place = (struct place){
            .cluster = excerpt->id,
            .slot = (excerpt->span.start + excerpt->next) / RECORD_ALIGN,
        };
        excerpt->next += record_size(&live->record);
        if (place_is_current(store, live->record.ino, live->record.piece, &live->place,
                             &live->node) &&
            record_suits_node(store, live))
            return true;
    }
    return false;
}

void reader_condemn(struct store *store, struct node *node, uint32_t piece,
                    const struct place *place)
{
    const struct member *member = member_of(store, place->cluster);

    if (member->online) {
        store->counters.checksum_errors++;
        report(
            &store->hooks, LOG_ERR,
            "%s: inode %u is damaged: piece %u, in cluster %u, is unreadable or fails its checksum",
            member->device->path, node->ino, piece, cluster_number(place->cluster));
    }
    tree_drop_copy(store, node, piece, place);
}
