#include "cache/load/load.h"

#define REACH_MIN (8 * KIB)
#define REVIEW_READS 256
#define HIT_WORTH (256 * KIB) /* a request saved is worth about this much reading */

/* Lives on its reader's stack. */
struct inflight_read {
    struct list link;
    uint32_t cluster;
    struct span span;
};

void loader_init(struct loader *loader)
{
    list_init(&loader->in_flight);
    condition_init(&loader->read_ended);
    name_queue_init(&loader->expected);
    loader->reach = CLUSTER_SIZE_MAX;
}

void loader_destroy(struct loader *loader)
{
    name_queue_destroy(&loader->expected);
    pthread_cond_destroy(&loader->read_ended);
}

bool load_is_sequential(struct loader *loader, uint32_t ino, uint32_t index)
{
    uint64_t *last = &loader->last_piece[ino % COUNT_OF(loader->last_piece)];
    bool in_order = !index || key_pair(ino, index) - *last <= 1;

    *last = key_pair(ino, index);
    return in_order;
}

void load_note_prefetch_hit(struct loader *loader)
{
    loader->recent_hits++;
}

static void review_reach(struct loader *loader, uint32_t extra_bytes)
{
    loader->recent_bytes += extra_bytes;
    if (++loader->recent_reads < REVIEW_READS)
        return;

    uint64_t worth = loader->recent_hits * HIT_WORTH;
    if (worth < loader->recent_bytes)
        loader->reach = MAX(MIN(loader->reach, 128 * KIB) / 2, REACH_MIN);
    else if (worth >= 2 * loader->recent_bytes)
        loader->reach = MIN(loader->reach * 2, CLUSTER_SIZE_MAX);
    loader->recent_reads = 0;
    loader->recent_hits = 0;
    loader->recent_bytes = 0;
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

static struct span span_to_read(struct loader *loader, const struct node *node, uint32_t index,
                                const struct place *place, unsigned flags)
{
    struct span span = window_span(&loader->env->super, place, 0);

    if (!(flags & LOAD_GROUP))
        return span;
    if (!index && loader->env->config.prefetch && !ram_is_bypassed(loader->ram, node)) {
        uint32_t own = span.end - span.start;

        span = window_span(&loader->env->super, place, loader->reach);
        review_reach(loader, span.end - span.start - own);
    }
    add_next_pieces(loader, node, index, place->cluster, &span);
    return span;
}

static struct piece *install(struct loader *loader, const struct live_record *live, uint32_t wanted)
{
    bool bypassed = ram_is_bypassed(loader->ram, &live->node);

    if (ram_find(loader->ram, live->record.ino, live->record.piece) ||
        (bypassed && live->record.ino != wanted))
        return NULL;
    return ram_add(loader->ram, &live->record, TIER_MEDIUM);
}

static int read_span(struct loader *loader, uint32_t ino, uint32_t cluster, struct span span)
{
    struct inflight_read read = {.cluster = cluster, .span = span};
    struct live_record live;
    struct cluster_view view;

    list_init(&read.link);
    list_append(&loader->in_flight, &read.link);
    int err = reader_open(loader->records, cluster, span, &view);
    list_remove(&read.link);
    pthread_cond_broadcast(&loader->read_ended);
    while (reader_next(loader->records, &view, &live)) {
        struct piece *piece = install(loader, &live, ino);

        if (piece && piece->ino != ino) {
            piece_mark_prefetched(piece);
            loader->env->counters.prefetched++;
        }
    }
    reader_close(loader->records, &view);
    return err;
}

/* Unless it fails, the piece is then in RAM, or this copy is no longer one of its copies. */
static int read_copy(struct loader *loader, struct node *node, uint32_t index, struct place place,
                     unsigned flags)
{
    uint64_t generation = cluster_at(loader->clusters, place.cluster)->generation;
    uint32_t ino = node->ino;
    int err =
        read_span(loader, ino, place.cluster, span_to_read(loader, node, index, &place, flags));

    /* The second try is for the record alone: the fault may be a neighbour's, or pass. */
    if (err && !ram_find(loader->ram, ino, index))
        err = read_span(loader, ino, place.cluster, window_span(&loader->env->super, &place, 0));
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
