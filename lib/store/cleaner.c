#include "store/cleaner.h"

#include "store/tree.h"
#include "store/writer.h"

#define SALVAGE_ROUNDS 32

/* LFS's rule: an old cluster's holes are worth more, as few more will open in it. */
static double worth(const struct store *store, const struct cluster *cluster, uint32_t clusters)
{
    double fill = (double)cluster->live / store->super.cluster_size;
    uint64_t age = MIN(store->generation - cluster->generation, 2ULL * clusters);

    return (1 - fill) / (1 + fill) * (double)(2 * age + clusters);
}

static uint32_t choose_on(struct store *store, struct member *member, uint32_t live_max)
{
    struct cluster_search search = {.member = member, .cursor = &member->clean_cursor};
    uint32_t best = NO_CLUSTER;
    double best_worth = 0;

    for (uint32_t id; (id = cluster_search_next(&search, best != NO_CLUSTER)) != NO_CLUSTER;) {
        const struct cluster *cluster = cluster_at(store, id);

        if (cluster->state == STATE_DATA && cluster->live <= live_max &&
            worth(store, cluster, member->cluster_count) > best_worth) {
            best = id;
            best_worth = worth(store, cluster, member->cluster_count);
        }
    }
    return best;
}

/* Prefers the device with the smallest share of free clusters. */
uint32_t cleaner_choose(struct store *store, unsigned percent)
{
    uint32_t best = NO_CLUSTER;
    double least_free = 2;

    for_each_online (member, store) {
        double free_share = (double)excess(member->free + member->emptied, JOURNAL_HEADROOM + 1) /
                            member->cluster_count;
        uint32_t id = free_share < least_free
                          ? choose_on(store, member, store->super.cluster_size / 100 * percent)
                          : NO_CLUSTER;

        if (id != NO_CLUSTER) {
            best = id;
            least_free = free_share;
        }
    }
    return best;
}

/* One bad sector fails a whole read, so try again in stripes and lose only what it touches. */
static int read_in_stripes(struct store *store, struct excerpt *excerpt, struct span span)
{
    struct member *member = member_of(store, excerpt->id);
    uint32_t stripe = MAX(store->super.cluster_size / CLUSTER_STRIPES, BLOCK_BYTES);

    for (uint32_t at = span.start; at < span.end; at += stripe) {
        uint8_t *bytes = excerpt->buffer + (at - span.start);
        int err = member_read(store, member, bytes, stripe,
                              cluster_offset(&store->super, excerpt->id) + at);

        if (err == -ENXIO)
            return -EIO;
        if (err)
            memset(bytes, 0, stripe);
    }
    excerpt->span = span;
    return 0;
}

int cleaner_read(struct store *store, uint32_t id, struct excerpt *excerpt)
{
    struct span span = cluster_live_span(store, id);

    store->counters.clusters_cleaned++;
    return excerpt_read(store, id, span, excerpt) ? read_in_stripes(store, excerpt, span) : 0;
}

/* ---- Moving ---- */

struct move {
    VECTOR(struct outgoing) records;
    VECTOR(struct place) origins;
    uint32_t twin; /* a cluster with the other copy of a protected record, or NO_CLUSTER */
};

static void replace_copy(struct store *store, const struct outgoing *moved,
                         const struct place *from)
{
    struct copies copies;
    struct node node;

    index_get(&store->index, moved->record.ino, &node);
    index_get_copies(&store->index, &node, moved->record.piece, &copies);
    for (unsigned i = 0; i < copies.count; i++)
        if (place_equal(&copies.places[i], from))
            copies.places[i] = moved->place;
    tree_place(store, &node, moved->record.piece, &copies);
    if (node_is_protected(&node) && !copies_are_mirrored(store, &copies))
        tree_miss_copy(store, node.ino);
    store->counters.bytes_moved += moved->place.length;
}

static int move_group(struct store *store, struct move *move, uint32_t from)
{
    size_t count = move->records.count;

    if (!count)
        return 0;

    struct member *member = member_near(store, member_of(store, from));
    if (move->twin != NO_CLUSTER && member == member_of(store, move->twin))
        member = member_for_data(store, member);

    enum stream stream = writer_stream_avoiding(member, STREAM_SURVIVORS, move->twin);
    size_t placed = writer_add_group(store, member, stream, move->records.items, count);
    for (size_t i = 0; i < placed; i++)
        replace_copy(store, &move->records.items[i], &move->origins.items[i]);
    move->records.count = 0;
    move->origins.count = 0;
    move->twin = NO_CLUSTER;
    return placed == count ? 0 : -ENOSPC;
}

static void add_to_move(struct store *store, struct move *move, const struct live_record *live)
{
    struct copies copies;

    *vector_push(&move->records) = (struct outgoing){.record = live->record};
    *vector_push(&move->origins) = live->place;
    index_get_copies(&store->index, &live->node, live->record.piece, &copies);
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
static int move_records(struct store *store, struct excerpt *excerpt, const struct map *stay,
                        struct leftovers *left)
{
    struct move move = {.twin = NO_CLUSTER};
    struct live_record live;
    int err = 0;

    excerpt->next = 0;
    while (!err && excerpt_next(store, excerpt, &live)) {
        if (stay && map_get_number(stay, live.record.ino)) {
            left->bytes += live.place.length;
            map_set_number(&left->inodes, live.record.ino, true);
            continue;
        }
        if (move.records.count && move.records.items[0].record.group != live.record.group)
            err = move_group(store, &move, excerpt->id);
        add_to_move(store, &move, &live);
    }
    if (!err)
        err = move_group(store, &move, excerpt->id);
    vector_free(&move.records);
    vector_free(&move.origins);
    return err;
}

static void condemn_in_node(struct store *store, struct node *node, uint32_t id)
{
    struct copies copies;

    for_each_piece (piece, store, node) {
        index_get_copies(&store->index, node, piece, &copies);
        for (unsigned i = 0; i < copies.count; i++)
            if (copies.places[i].cluster == id)
                reader_condemn(store, node, piece, &copies.places[i]);
    }
}

/* Only the index knows whose the unreadable records are, and it has to be searched. */
static void condemn_rest(struct store *store, uint32_t id, const struct map *stay)
{
    struct node node;

    for (uint32_t ino = UCFS_ROOT; ino < store->index.limit && cluster_at(store, id)->live; ino++) {
        if (index_get(&store->index, ino, &node) && !map_get_number(stay, ino))
            condemn_in_node(store, &node, id);
        store_pace_sweep(store, ino);
    }
}

int cleaner_move(struct store *store, struct excerpt *excerpt, const struct map *stay)
{
    struct leftovers left = {0};
    int err = move_records(store, excerpt, stay, &left);

    if (!err && cluster_at(store, excerpt->id)->live > left.bytes)
        condemn_rest(store, excerpt->id, &left.inodes);
    map_clear(&left.inodes);
    return err;
}

int cleaner_clean(struct store *store, uint32_t id)
{
    struct excerpt excerpt;
    int err = cleaner_read(store, id, &excerpt);

    if (!err)
        err = cleaner_move(store, &excerpt, NULL);
    excerpt_close(store, &excerpt);
    return err;
}

/* ---- Failed writes ---- */

/* With nowhere to move them to, its records are given up: a commit must not wait for ever. */
static void salvage(struct store *store, struct staged *staged)
{
    cluster_blame(store, staged->id);
    if (cleaner_clean(store, staged->id))
        condemn_rest(store, staged->id, &(struct map){0});
    writer_release(store, staged);
}

/* If the only device refuses everything, moving would just use up its clusters. */
static bool worth_salvaging(struct store *store)
{
    bool worth = true;

    list_for_each (struct staged, staged, &store->staged, link) {
        const struct member *member = member_of(store, staged->id);

        if (staged->failed && member->online && member->refusing) {
            staged->failed = false;
            worth = false;
        } else if (staged->failed) { /* so that nothing moves from one bad cluster to another */
            writer_close(store, staged);
        }
    }
    return worth;
}

static struct staged *first_failed(struct store *store)
{
    list_for_each (struct staged, staged, &store->staged, link) {
        if (staged->failed)
            return staged;
    }
    return NULL;
}

int store_write_staged(struct store *store, bool all)
{
    int moved = 0;

    for (unsigned round = 0; round < SALVAGE_ROUNDS; round++) {
        writer_write(store, all);
        if (!first_failed(store))
            return moved;
        if (!worth_salvaging(store))
            break;
        for (struct staged *staged; (staged = first_failed(store)); moved++)
            salvage(store, staged);
    }
    return -EIO;
}
