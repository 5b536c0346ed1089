/* Empties clusters by moving their live records elsewhere. */
#include "store/records/private.h"

/* LFS's rule: an old cluster's holes are worth more, as few more will open in it. */
static double worth(const struct records *records, const struct cluster *cluster, uint32_t clusters)
{
    double fill = (double)cluster->live / records->env->super.cluster_size;
    uint64_t age = MIN(records->clusters->generation - cluster->generation, 2ULL * clusters);

    return (1 - fill) / (1 + fill) * (double)(2 * age + clusters);
}

static uint32_t choose_on(struct records *records, const struct cluster_table *table,
                          uint32_t live_max)
{
    struct cluster_search search = {.table = table,
                                    .cursor = &records->clean_cursors[table->device]};
    uint32_t best = NO_CLUSTER;
    double best_worth = 0;

    for (uint32_t id; (id = cluster_search_next(&search, best != NO_CLUSTER)) != NO_CLUSTER;) {
        const struct cluster *cluster = cluster_at(records->clusters, id);

        if (cluster->state == STATE_DATA && cluster->live <= live_max &&
            worth(records, cluster, table->count) > best_worth) {
            best = id;
            best_worth = worth(records, cluster, table->count);
        }
    }
    return best;
}

/* Prefers the device with the smallest share of free clusters. */
uint32_t cleaner_choose(struct records *records, unsigned percent)
{
    uint32_t best = NO_CLUSTER;
    double least_free = 2;

    for_each_table (table, records->clusters) {
        double free_share =
            (double)excess(table->free + table->emptied, JOURNAL_HEADROOM + 1) / table->count;
        uint32_t id =
            free_share < least_free
                ? choose_on(records, table, records->env->super.cluster_size / 100 * percent)
                : NO_CLUSTER;

        if (id != NO_CLUSTER) {
            best = id;
            least_free = free_share;
        }
    }
    return best;
}

/* One bad sector fails a whole read, so try again in sections and lose only what it touches. */
static int read_stretch(struct records *records, const struct cluster_view *view, struct span span)
{
    uint32_t section = MAX(records->env->super.cluster_size / CLUSTER_SECTIONS, BLOCK_BYTES);

    if (!members_read_in_order(records->members, view->id, span.start, view->buffer + span.start,
                               span.end - span.start))
        return 0;
    for (uint32_t at = span.start; at < span.end; at += section) {
        int err = members_read(records->members, view->id, at, view->buffer + at, section);

        if (err == -ENXIO)
            return -EIO;
        if (err)
            memset(view->buffer + at, 0, section);
    }
    return 0;
}

/* Leaves zeros for any dead part that would take longer to read than to seek over. */
static int read_live_parts(struct records *records, struct cluster_view *view)
{
    uint32_t gap = member_seek_bytes(member_of(records->members, view->id));
    uint32_t end = 0;

    for (struct span span; (span = cluster_live_span(records->clusters, view->id, end, gap)).end;) {
        memset(view->buffer + end, 0, span.start - end);
        if (read_stretch(records, view, span))
            return -EIO;
        end = span.end;
    }
    view->span.end = end;
    return 0;
}

int cleaner_read(struct records *records, uint32_t id, struct cluster_view *view)
{
    const struct cluster *cluster = cluster_at(records->clusters, id);
    uint32_t size = records->env->super.cluster_size;

    records->env->counters.clusters_cleaned++;
    if (cluster->state == STATE_STAGED)
        return reader_open(records, id, (struct span){0, size}, view);
    *view = (struct cluster_view){.id = id, .generation = cluster->generation};
    view->buffer = buffer_take(records->env, size);
    view->bytes = view->buffer;
    return read_live_parts(records, view);
}

/* ---- Moving ---- */

struct move {
    VECTOR(struct outgoing) group;
    VECTOR(struct place) origins;
    uint32_t twin; /* a cluster with the other copy of a protected record, or NO_CLUSTER */
};

static void replace_copy(struct records *records, const struct outgoing *moved,
                         const struct place *from)
{
    struct copies copies;
    struct node node;

    index_get(records->index, moved->record.ino, &node);
    index_get_copies(records->index, &node, moved->record.piece, &copies);
    for (unsigned i = 0; i < copies.count; i++)
        if (place_equal(&copies.places[i], from))
            copies.places[i] = moved->place;
    tree_place(records->tree, &node, moved->record.piece, &copies);
    if (node_is_protected(&node) && !copies_are_mirrored(records->clusters, &copies))
        tree_miss_copy(records->tree, node.ino);
    records->env->counters.bytes_moved += moved->place.length;
}

static int move_group(struct records *records, struct move *move, uint32_t from)
{
    size_t count = move->group.count;

    if (!count)
        return 0;

    unsigned device = clusters_prefer_device(records->clusters, cluster_device(from));
    if (move->twin != NO_CLUSTER && device == cluster_device(move->twin))
        device = clusters_choose_device(records->clusters, device);

    enum stream stream = writer_stream_avoiding(records, device, STREAM_SURVIVORS, move->twin);
    size_t placed = writer_add_group(records, device, stream, move->group.items, count);
    for (size_t i = 0; i < placed; i++)
        replace_copy(records, &move->group.items[i], &move->origins.items[i]);
    move->group.count = 0;
    move->origins.count = 0;
    move->twin = NO_CLUSTER;
    return placed == count ? 0 : -ENOSPC;
}

static void add_to_move(struct records *records, struct move *move, const struct live_record *live)
{
    struct copies copies;

    *vector_push(&move->group) = (struct outgoing){.record = live->record};
    *vector_push(&move->origins) = live->place;
    index_get_copies(records->index, &live->node, live->record.piece, &copies);
    for (unsigned i = 0; i < copies.count; i++) {
        uint32_t id = copies.places[i].cluster;

        if (node_is_protected(&live->node) && id != live->place.cluster)
            move->twin = id;
    }
}

/* What was left on purpose, as it was then: the caller's list changes during a wait. */
struct leftovers {
    struct map inodes;
    uint32_t bytes;
};

/* Does not wait. */
static int move_records(struct records *records, struct cluster_view *view, const struct map *stay,
                        struct leftovers *left)
{
    struct move move = {.twin = NO_CLUSTER};
    struct live_record live;
    int err = 0;

    view->next = 0;
    while (!err && reader_next(records, view, &live)) {
        if (stay && map_get_number(stay, live.record.ino)) {
            left->bytes += live.place.length;
            map_set_number(&left->inodes, live.record.ino, true);
            continue;
        }
        if (move.group.count && move.group.items[0].record.group != live.record.group)
            err = move_group(records, &move, view->id);
        add_to_move(records, &move, &live);
    }
    if (!err)
        err = move_group(records, &move, view->id);
    vector_free(&move.group);
    vector_free(&move.origins);
    return err;
}

static void drop_in_node(struct records *records, struct node *node, uint32_t id)
{
    struct copies copies;

    for_each_piece (piece, records->index, node) {
        index_get_copies(records->index, node, piece, &copies);
        for (unsigned i = 0; i < copies.count; i++)
            if (copies.places[i].cluster == id)
                reader_drop_damaged(records, node, piece, &copies.places[i]);
    }
}

/* Only the index knows whose the unreadable records are, and it has to be searched. */
void cleaner_drop_rest(struct records *records, uint32_t id, const struct map *stay)
{
    struct node node;

    for (uint32_t ino = UCFS_ROOT;
         ino < records->index->limit && cluster_at(records->clusters, id)->live; ino++) {
        if (index_get(records->index, ino, &node) && !map_get_number(stay, ino))
            drop_in_node(records, &node, id);
        env_yield_sometimes(records->env, ino);
    }
}

int cleaner_move(struct records *records, struct cluster_view *view, const struct map *stay)
{
    struct leftovers left = {0};
    int err = move_records(records, view, stay, &left);

    if (!err && cluster_at(records->clusters, view->id)->live > left.bytes)
        cleaner_drop_rest(records, view->id, &left.inodes);
    map_clear(&left.inodes);
    return err;
}

int cleaner_clean(struct records *records, uint32_t id)
{
    struct cluster_view view;
    int err = cleaner_read(records, id, &view);

    if (!err)
        err = cleaner_move(records, &view, NULL);
    reader_close(records, &view);
    return err;
}
