#include "store/recover.h"

#include <unistd.h>

#include "store/commit.h"
#include "store/tree.h"

/*
 * A crash forgets the numbers given out since the last anchor. Each mount leaps past them, so that
 * nothing written in a history that was abandoned can be taken for part of this one.
 */
#define GENERATION_LEAP (1ULL << 32)
#define SEQUENCE_LEAP 1024

static bool cluster_exists(struct store *store, uint32_t id)
{
    return cluster_number(id) < member_of(store, id)->cluster_count;
}

static void claim_for_journal(struct store *store, struct segment *segment)
{
    for (unsigned copy = 0; copy < JOURNAL_COPIES; copy++) {
        uint32_t id = segment->clusters[copy];

        if (!cluster_exists(store, id) || cluster_at(store, id)->state != STATE_FREE)
            continue;
        *cluster_at(store, id) = (struct cluster){.state = STATE_JOURNAL};
        member_of(store, id)->journal++;
    }
}

/* Returns the copies that can still be there, and counts them as live. */
static struct copies settle_copies(struct store *store, const struct copies *logged)
{
    struct copies kept = {0};

    for (unsigned i = 0; i < logged->count; i++) {
        const struct place *place = &logged->places[i];

        if (!cluster_is_online(store, place->cluster) ||
            cluster_at(store, place->cluster)->state == STATE_JOURNAL ||
            cluster_at(store, place->cluster)->live > store->super.cluster_size)
            continue;
        cluster_at(store, place->cluster)->state = STATE_DATA;
        cluster_add_live(store, place);
        store->counters.copy_bytes += kept.count ? place->length : 0;
        kept.places[kept.count++] = *place;
    }
    return kept;
}

static uint64_t digest_of(uint32_t piece, const struct copies *copies)
{
    uint64_t digest = 0;

    for (unsigned i = 0; piece && i < copies->count; i++)
        digest += place_digest(piece, &copies->places[i]);
    return digest;
}

/* Returns whether the node has all its pieces. */
static bool settle_node(struct store *store, struct node *node)
{
    bool whole = node->head.count || S_ISDIR(node->mode) || node->flags & NODE_LOST;
    uint64_t unexplained = node->digest;
    struct copies logged;

    for_each_piece (piece, store, node) {
        index_get_copies(&store->index, node, piece, &logged);
        unexplained -= digest_of(piece, &logged);

        struct copies kept = settle_copies(store, &logged);
        unevictable_count_piece(store, node, &kept, true);
        whole &= kept.count && piece < pieces_in(store, node->size);
        if (node_is_protected(node) && !copies_are_mirrored(store, &kept))
            map_set_number(&store->unmirrored, node->ino, true);
        if (kept.count == logged.count)
            continue;
        node->digest += digest_of(piece, &kept) - digest_of(piece, &logged);
        index_set_copies(&store->index, node, piece, &kept);
        tree_log_piece(store, node, piece, &kept);
    }
    if (unexplained) {
        node->digest -= unexplained;
        index_put(&store->index, node);
    }
    return whole && !unexplained;
}

/* Losing a file can empty a cluster, so that waits until every cluster's count is complete. */
static void settle_nodes(struct store *store)
{
    VECTOR(uint32_t) damaged = {0};
    struct node node;

    for (uint32_t ino = UCFS_ROOT; ino < store->index.limit; ino++)
        if (index_get(&store->index, ino, &node) && !settle_node(store, &node))
            *vector_push(&damaged) = ino;
    for (size_t i = 0; i < damaged.count; i++) {
        index_get(&store->index, damaged.items[i], &node);
        tree_lose(store, &node);
    }
    if (damaged.count)
        report(&store->hooks, LOG_WARNING, "%zu objects were on a lost device, or are damaged",
               damaged.count);
    vector_free(&damaged);
}

static void count_clusters(struct store *store, struct member *member)
{
    uint64_t newest = 0;

    for (uint32_t number = 0; number < member->cluster_count; number++) {
        struct cluster *cluster = &member->clusters[number];

        /* A device that joins again may well be another, without the old one's bad spots. */
        if (member->stale && cluster->flags & CLUSTER_RETIRED) {
            cluster->flags = 0;
            cluster_log(store, cluster_id(member->index, number));
        }
        if (cluster->state == STATE_FREE && cluster->flags & CLUSTER_RETIRED)
            cluster->state = STATE_RETIRED;
        member->free += cluster->state == STATE_FREE;
        member->retired += cluster->state == STATE_RETIRED;
        if (cluster->generation > newest) {
            newest = cluster->generation;
            member->write_cursor = number + 1;
        }
    }
}

/* Returns whether a stale device joined. Only a full commit may then write an anchor. */
static bool settle_members(struct store *store)
{
    bool joined = false;

    for (struct member *member = store->members; member < store->members + store->member_count;
         member++) {
        count_clusters(store, member);
        if (!member->stale || store->config.read_only)
            continue;
        report(&store->hooks, LOG_NOTICE, "%s is new or stale, and joins the volume empty",
               member->device->path);
        member->stale = false;
        member->online = true;
        store->member_lost = true; /* so that protected files get a copy on it */
        joined = true;
    }
    return joined;
}

static void settle_hot_clusters(struct store *store)
{
    size_t kept = 0;

    for (size_t i = 0; i < store->hot.count; i++) {
        struct hot_entry hot = store->hot.items[i];

        if (!cluster_is_online(store, hot.cluster) ||
            cluster_at(store, hot.cluster)->state != STATE_DATA)
            continue;
        cluster_at(store, hot.cluster)->heat = 1;
        cluster_at(store, hot.cluster)->slices = hot.slices;
        store->hot.items[kept++] = hot;
    }
    store->hot.count = store->config.warm ? kept : 0;
}

static bool make_root(struct store *store)
{
    struct node root = {.ino = UCFS_ROOT,
                        .mode = S_IFDIR | 0755,
                        .uid = geteuid(),
                        .gid = getegid(),
                        .parent = UCFS_ROOT};

    if (index_marks(&store->index, UCFS_ROOT))
        return false;
    node_modify(&root, store_wall_time(store));
    index_put(&store->index, &root);
    journal_append_node(store, &root);
    return true;
}

/* ---- All of it ---- */

/* Returns whether the result must be committed before anything else happens. */
static bool load(struct store *store)
{
    bool whole = store_replay(store);

    index_link_all(&store->index);
    for (size_t i = 0; i < store->journal.segments.count; i++)
        claim_for_journal(store, &store->journal.segments.items[i]);
    settle_nodes(store);

    bool joined = settle_members(store);
    bool rooted = make_root(store);
    settle_hot_clusters(store);
    if (!whole || (rooted && store->index.count > 1))
        store_audit(store);
    store_redo_deletes(store);
    return joined || rooted || !whole;
}

int store_recover(struct store *store, struct ucfs_error *error)
{
    int err = snapshot_locate(store, error);

    if (err)
        return err;
    store->generation = store->anchor.generation + GENERATION_LEAP + random_u64() % GENERATION_LEAP;
    store->anchor.sequence += SEQUENCE_LEAP;
    /* First of all: after a kill, the anchor that was read may not be durable yet. */
    err = store->config.read_only ? 0 : store_stamp(store, false);
    bool must_commit = !err && load(store) && !store->config.read_only;
    /* What could not be read then may be there all the same, and must not be written off. */
    if (store->outages)
        return FAIL(error, -EIO, "I/O error reading the volume's journal; check its devices");
    if (must_commit) {
        journal_append_node_later(store, UCFS_ROOT);
        err = store_commit(store);
        store->snapshot.head.gaps = false;
    }
    if (err)
        return FAIL(error, err, "cannot write to the volume: %s; check its devices, or use ro",
                    strerror(-err));
    if (!store->counters.rebuilds && store->snapshot.status == SNAPSHOT_ABSENT &&
        !store->config.read_only)
        snapshot_update(store); /* a new volume's first */
    store->journal.compaction.wanted |= store->anchor.first < store->anchor.mirrored_from;
    store->snapshot.taken_at = store_steady_time(store);
    return 0;
}
