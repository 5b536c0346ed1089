#include "cache/cache.h"
#include "store/reader.h"

#define REACH_MIN (8 * KIB)
#define REVIEW_READS 256
#define HIT_WORTH (256 * KIB) /* a request saved is worth about this much reading */

/* Lives on its reader's stack. */
struct flight {
    struct list link;
    uint32_t cluster;
    struct span span;
};

void loads_init(struct loads *loads)
{
    list_init(&loads->flights);
    loads->reach = CLUSTER_SIZE_MAX;
}

static void review_reach(struct loads *loads, uint32_t extra_bytes)
{
    loads->recent_bytes += extra_bytes;
    if (++loads->recent_reads < REVIEW_READS)
        return;

    uint64_t worth = loads->recent_hits * HIT_WORTH;
    if (worth < loads->recent_bytes)
        loads->reach = MAX(MIN(loads->reach, 128 * KIB) / 2, REACH_MIN);
    else if (worth >= 2 * loads->recent_bytes)
        loads->reach = MIN(loads->reach * 2, CLUSTER_SIZE_MAX);
    loads->recent_reads = 0;
    loads->recent_hits = 0;
    loads->recent_bytes = 0;
}

static bool is_in_flight(const struct cache *cache, const struct place *place)
{
    list_for_each (struct flight, flight, &cache->loads.flights, link) {
        if (place_is_within(place, flight->cluster, flight->span))
            return true;
    }
    return false;
}

/* Widens `span` over the file's next pieces, as far as they follow on in the same cluster. */
static void add_next_pieces(struct cache *cache, const struct node *node, uint32_t index,
                            uint32_t cluster, struct span *span)
{
    const struct store *store = &cache->store;
    uint64_t most = MAX(store->config.mem / 8, store->piece_bytes);
    struct copies copies;

    while (span->end - span->start < most && !ram_find(cache, node->ino, ++index)) {
        const struct place *next = NULL;

        index_get_copies(&store->index, node, index, &copies);
        for (unsigned i = 0; i < copies.count; i++)
            if (copies.places[i].cluster == cluster)
                next = &copies.places[i];
        if (!next || place_offset(next) < span->start ||
            place_offset(next) > span->end + store->piece_bytes)
            return;
        span->end = MAX(span->end, window_span(&store->super, next, 0).end);
    }
}

static struct span span_to_read(struct cache *cache, const struct node *node, uint32_t index,
                                const struct place *place, unsigned flags)
{
    const struct store *store = &cache->store;
    struct span span = window_span(&store->super, place, 0);

    if (!(flags & LOAD_GROUP))
        return span;
    if (!index && store->config.prefetch && !ram_is_bypassed(cache, node)) {
        uint32_t own = span.end - span.start;

        span = window_span(&store->super, place, cache->loads.reach);
        review_reach(&cache->loads, span.end - span.start - own);
    }
    add_next_pieces(cache, node, index, place->cluster, &span);
    return span;
}

static struct piece *install(struct cache *cache, const struct live_record *live, uint32_t wanted)
{
    bool bypassed = ram_is_bypassed(cache, &live->node);

    if (ram_find(cache, live->record.ino, live->record.piece) ||
        (bypassed && live->record.ino != wanted))
        return NULL;
    return ram_add(cache, &live->record, TIER_MEDIUM);
}

static int read_span(struct cache *cache, uint32_t ino, uint32_t cluster, struct span span)
{
    struct flight flight = {.cluster = cluster, .span = span};
    struct store *store = &cache->store;
    struct live_record live;
    struct excerpt excerpt;

    list_init(&flight.link);
    list_append(&cache->loads.flights, &flight.link);
    int err = excerpt_read(store, cluster, span, &excerpt);
    list_remove(&flight.link);
    pthread_cond_broadcast(&store->read_ended);
    while (excerpt_next(store, &excerpt, &live)) {
        struct piece *piece = install(cache, &live, ino);

        if (piece && piece->ino != ino) {
            piece->prefetched = true;
            store->counters.prefetched++;
        }
    }
    excerpt_close(store, &excerpt);
    return err;
}

/* Unless it fails, the piece is then in RAM, or this copy is no longer one of its copies. */
static int read_copy(struct cache *cache, struct node *node, uint32_t index, struct place place,
                     unsigned flags)
{
    struct store *store = &cache->store;
    uint64_t generation = cluster_at(store, place.cluster)->generation;
    uint32_t ino = node->ino;
    int err = read_span(cache, ino, place.cluster, span_to_read(cache, node, index, &place, flags));

    /* The second try is for the record alone: the fault may be a neighbour's, or pass. */
    if (err && !ram_find(cache, ino, index))
        err = read_span(cache, ino, place.cluster, window_span(&store->super, &place, 0));
    if (ram_find(cache, ino, index))
        return 0;
    if (err == -ENXIO)
        return -EIO;
    if (cluster_at(store, place.cluster)->generation == generation &&
        place_is_current(store, ino, index, &place, node))
        reader_condemn(store, node, index, &place);
    return 0;
}

static const struct place *choose_copy(const struct store *store, const struct copies *copies)
{
    for (unsigned i = 0; i < copies->count; i++)
        if (cluster_is_online(store, copies->places[i].cluster))
            return &copies->places[i];
    return &copies->places[0];
}

int load_piece(struct cache *cache, uint32_t ino, uint32_t index, unsigned flags, struct node *node,
               struct piece **piece)
{
    struct store *store = &cache->store;
    struct copies copies;

    for (int waited = 0;; waited = 1) {
        if (!index_get(&store->index, ino, node))
            return -ESTALE;
        if (node->flags & NODE_LOST)
            return -EIO;
        *piece = ram_find(cache, ino, index);
        if (*piece || flags & LOAD_TO_REPLACE)
            return waited;
        index_get_copies(&store->index, node, index, &copies);
        if (!copies.count)
            return waited;
        if (flags & LOAD_NOWAIT)
            return -EAGAIN;

        const struct place *place = choose_copy(store, &copies);
        ram_trim(cache);
        if (is_in_flight(cache, place))
            store_wait(store, &store->read_ended);
        else if (read_copy(cache, node, index, *place, flags))
            return -EIO;
    }
}

/* ---- Warming ---- */

bool load_warm(struct cache *cache)
{
    struct store *store = &cache->store;
    uint32_t slice = store->super.cluster_size / CLUSTER_SLICES;
    struct live_record live;
    struct excerpt excerpt;

    /* What requests have brought in meanwhile is worth more. */
    if (!store->hot.count || ram_bytes(&cache->ram) > store->config.mem / 8 * 5) {
        vector_free(&store->hot);
        return false;
    }

    struct hot_entry hot = store->hot.items[--store->hot.count];
    struct span span = {
        round_down((uint64_t)__builtin_ctzll(hot.slices) * slice, BLOCK_BYTES),
        round_up((uint64_t)(CLUSTER_SLICES - __builtin_clzll(hot.slices)) * slice, BLOCK_BYTES)};
    excerpt_read(store, hot.cluster, span, &excerpt);
    while (excerpt_next(store, &excerpt, &live))
        if (hot.slices & place_slices(store, &live.place) && install(cache, &live, 0))
            store->counters.warmed++;
    excerpt_close(store, &excerpt);
    ram_trim(cache);
    return true;
}
