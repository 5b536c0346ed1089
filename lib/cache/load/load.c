#include "cache/load/private.h"

/* Lives on its reader's stack. */
struct inflight_read {
    struct list link;
    uint32_t ino, cluster;
    struct span own;  /* what would have been read of that file alone */
    struct span span; /* with its group */
};

void loader_init(struct loader *loader)
{
    list_init(&loader->in_flight);
    condition_init(&loader->read_ended);
    loader->prefetching.reach = CLUSTER_SIZE_MAX;
}

void loader_destroy(struct loader *loader)
{
    expected_destroy(loader);
    pthread_cond_destroy(&loader->read_ended);
}

bool load_is_sequential(struct loader *loader, uint32_t ino, uint32_t index)
{
    uint64_t *last = &loader->last_piece[ino % COUNT_OF(loader->last_piece)];
    bool in_order = !index || key_pair(ino, index) - *last <= 1;

    *last = key_pair(ino, index);
    return in_order;
}

static bool is_in_flight(const struct loader *loader, const struct place *place)
{
    list_for_each (struct inflight_read, read, &loader->in_flight, link) {
        if (place_is_within(place, read->cluster, read->span))
            return true;
    }
    return false;
}

/* Widens `span` over the file's next pieces, as far as they follow on in the same cluster. */
static void add_next_pieces(struct loader *loader, const struct node *node, uint32_t index,
                            uint32_t cluster, struct span *span)
{
    uint64_t most = MAX(loader->env->config.mem / 8, loader->env->piece_bytes);
    struct copies copies;

    while (span->end - span->start < most && !ram_find(loader->ram, node->ino, ++index)) {
        const struct place *next = NULL;

        index_get_copies(loader->index, node, index, &copies);
        for (unsigned i = 0; i < copies.count; i++)
            if (copies.places[i].cluster == cluster)
                next = &copies.places[i];
        if (!next || place_offset(next) < span->start ||
            place_offset(next) > span->end + loader->env->piece_bytes)
            return;
        span->end = MAX(span->end, window_span(&loader->env->super, next, 0).end);
    }
}

static struct inflight_read plan_read(struct loader *loader, const struct node *node,
                                      uint32_t index, const struct place *place, unsigned flags)
{
    struct inflight_read read = {.ino = node->ino, .cluster = place->cluster};
    uint32_t reach = 0;

    read.own = window_span(&loader->env->super, place, 0);
    if (flags & LOAD_GROUP) {
        add_next_pieces(loader, node, index, place->cluster, &read.own);
        if (!index && loader->env->config.prefetch && !ram_is_bypassed(loader->ram, node))
            reach = prefetch_reach(&loader->prefetching, place);
    }
    read.span = window_span(&loader->env->super, place, reach);
    read.span.end = MAX(read.span.end, read.own.end);
    return read;
}

static struct piece *install(struct loader *loader, const struct live_record *live, uint32_t wanted)
{
    bool bypassed = ram_is_bypassed(loader->ram, &live->node);

    if (ram_find(loader->ram, live->record.ino, live->record.piece) ||
        (bypassed && live->record.ino != wanted))
        return NULL;
    return ram_add(loader->ram, &live->record, TIER_MEDIUM);
}

static void install_all(struct loader *loader, const struct inflight_read *read,
                        struct cluster_view *view)
{
    uint32_t extra = (read->span.end - read->span.start) - (read->own.end - read->own.start);
    VECTOR(struct piece *) paid_for = {0};
    struct live_record live;

    while (reader_next(loader->records, view, &live)) {
        struct piece *piece = install(loader, &live, read->ino);

        if (!piece || piece->ino == read->ino)
            continue;
        piece_mark_prefetched(piece, 0);
        loader->env->counters.prefetched++;
        if (!place_is_within(&live.place, read->cluster, read->own))
            *vector_push(&paid_for) = piece;
    }

    uint16_t kind =
        extra ? prefetch_charge(loader, ram_find(loader->ram, read->ino, 0), extra, paid_for.count)
              : 0;
    for (size_t i = 0; i < paid_for.count; i++)
        piece_mark_prefetched(paid_for.items[i], kind);
    vector_free(&paid_for);
}

static int read_span(struct loader *loader, struct inflight_read read)
{
    struct cluster_view view;

    list_init(&read.link);
    list_append(&loader->in_flight, &read.link);
    int err = reader_open(loader->records, read.cluster, read.span, &view);
    list_remove(&read.link);
    pthread_cond_broadcast(&loader->read_ended);
    install_all(loader, &read, &view);
    reader_close(loader->records, &view);
    return err;
}

/* Unless it fails, the piece is then in RAM, or this copy is no longer one of its copies. */
static int read_copy(struct loader *loader, struct node *node, uint32_t index, struct place place,
                     unsigned flags)
{
    uint64_t generation = cluster_at(loader->clusters, place.cluster)->generation;
    uint32_t ino = node->ino;
    int err = read_span(loader, plan_read(loader, node, index, &place, flags));

    /* The second try is for the record alone: the fault may be a neighbour's, or pass. */
    if (err && !ram_find(loader->ram, ino, index))
        err = read_span(loader, plan_read(loader, node, index, &place, 0));
    if (ram_find(loader->ram, ino, index))
        return 0;
    if (err == -ENXIO)
        return -EIO;
    if (cluster_at(loader->clusters, place.cluster)->generation == generation &&
        index_has_place(loader->index, ino, index, &place, node))
        reader_drop_damaged(loader->records, node, index, &place);
    return 0;
}

static const struct place *choose_copy(const struct loader *loader, const struct copies *copies)
{
    for (unsigned i = 0; i < copies->count; i++)
        if (cluster_is_online(loader->clusters, copies->places[i].cluster))
            return &copies->places[i];
    return &copies->places[0];
}

int load_piece(struct loader *loader, uint32_t ino, uint32_t index, unsigned flags,
               struct node *node, struct piece **piece)
{
    struct copies copies;

    for (int waited = 0;; waited = 1) {
        if (!index_get(loader->index, ino, node))
            return -ESTALE;
        if (node->flags & NODE_LOST)
            return -EIO;
        *piece = ram_find(loader->ram, ino, index);
        if (*piece || flags & LOAD_TO_REPLACE)
            return waited;
        index_get_copies(loader->index, node, index, &copies);
        if (!copies.count)
            return waited;
        if (flags & LOAD_NOWAIT)
            return -EAGAIN;

        const struct place *place = choose_copy(loader, &copies);
        ram_trim(loader->ram);
        if (is_in_flight(loader, place))
            env_wait(loader->env, &loader->read_ended);
        else if (read_copy(loader, node, index, *place, flags))
            return -EIO;
    }
}

/* ---- Warming ---- */

bool load_warm(struct loader *loader)
{
    uint32_t slice = loader->env->super.cluster_size / CLUSTER_SLICES;
    struct live_record live;
    struct cluster_view view;
    struct hot_entry hot;

    /* What requests have brought in meanwhile is worth more. */
    if (!clusters_take_hot(loader->clusters, &hot) ||
        ram_bytes(loader->ram) > loader->env->config.mem / 8 * 5) {
        clusters_drop_hot(loader->clusters);
        return false;
    }

    struct span span = {
        round_down((uint64_t)__builtin_ctzll(hot.slices) * slice, BLOCK_BYTES),
        round_up((uint64_t)(CLUSTER_SLICES - __builtin_clzll(hot.slices)) * slice, BLOCK_BYTES)};
    reader_open(loader->records, hot.cluster, span, &view);
    while (reader_next(loader->records, &view, &live))
        if (hot.slices & place_slices(loader->clusters, &live.place) && install(loader, &live, 0))
            loader->env->counters.warmed++;
    reader_close(loader->records, &view);
    ram_trim(loader->ram);
    return true;
}
