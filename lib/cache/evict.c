/* Which cluster to evict from, and what becomes of its files. */
#include "cache/cache.h"
#include "store/cleaner.h"
#include "store/writer.h"

#define REST_MAX (3600 * SECOND)
#define SAMPLE_CLUSTERS 4096
#define PROBATION_PERCENT 20

/* ---- A cluster's turn ---- */

enum mercy {
    SPARE_NONE,
    SPARE_READ,
    SPARE_READ_AND_COOL
};

static bool is_victim(struct cache *cache, const struct live_record *live, enum mercy mercy)
{
    struct marks *marks = index_marks(&cache->store.index, live->node.ino);

    if (!evict_is_allowed(cache, &live->node) ||
        map_get(&cache->eviction.doomed_by_ino, live->node.ino))
        return false;
    if (mercy == SPARE_NONE || !marks_show_demand(marks))
        return true;
    /* Once for each file, not for each of its pieces. */
    if (mercy == SPARE_READ_AND_COOL &&
        live->record.piece == index_last_piece(&cache->store.index, live->node.ino)) {
        heat_tally(&cache->store, live->node.ino);
        marks->heat--;
    }
    return false;
}

/* Only a file's head says where its name is. */
static void condemn_file(struct cache *cache, struct live_record *live)
{
    uint64_t hash = live->node.hash;
    struct piece *head;

    if (live->record.piece) {
        if (load_piece(cache, live->node.ino, 0, 0, &live->node, &head) < 0 || !head ||
            live->node.hash != hash || !evict_is_allowed(cache, &live->node))
            return;
        live->record = piece_record(head);
    }
    evict_or_doom(cache, &live->node, &live->record);
}

static int thin_out(struct cache *cache, uint32_t id, enum mercy mercy)
{
    struct store *store = &cache->store;
    struct cluster *cluster = cluster_at(store, id);
    struct live_record live;
    struct excerpt excerpt;
    uint32_t staying = 0;
    int err = cleaner_read(store, id, &excerpt);

    while (excerpt_next(store, &excerpt, &live)) {
        if (is_victim(cache, &live, mercy))
            condemn_file(cache, &live);
        else if (!map_get(&cache->eviction.doomed_by_ino, live.node.ino))
            staying += live.place.length;
        store_let_others_in(store);
    }
    /* If most of it stays, it goes to the back of the queue as it is. */
    struct space space = space_measure(store);
    if (!err && staying < store->super.cluster_size / 4 * 3 && space_can_clean(&space))
        err = cleaner_move(store, &excerpt, &cache->eviction.doomed_by_ino);
    excerpt_close(store, &excerpt);
    cluster->rank = ++store->generation;
    cluster->flags |= CLUSTER_SURVIVORS;
    if (cluster->state == STATE_DATA)
        cluster_log(store, id);
    if (!err)
        err = store_write_staged(store, false);
    return err < 0 ? err : 1;
}

/* ---- Choosing ---- */

static bool goes_before(const struct store *store, const struct cluster *a, const struct cluster *b)
{
    if (!b)
        return true;
    if (store->config.evict == EVICT_LFU && a->heat != b->heat)
        return a->heat < b->heat;
    return a->rank < b->rank;
}

/*
 * S3-FIFO has two queues. New clusters are on probation, and go first while there are enough of
 * them; what survives joins the main queue. LFU has one, ordered by heat.
 */
static uint32_t choose_on(struct store *store, struct member *member, bool by_age_alone)
{
    const struct cluster *first[2] = {NULL, NULL};
    uint32_t counts[2] = {0, 0};

    for (uint32_t seen = 0; seen < member->cluster_count && counts[0] + counts[1] < SAMPLE_CLUSTERS;
         seen++) {
        const struct cluster *cluster = &member->clusters[member->evict_cursor];
        bool main =
            cluster->flags & CLUSTER_SURVIVORS || store->config.evict == EVICT_LFU || by_age_alone;

        member->evict_cursor = (member->evict_cursor + 1) % member->cluster_count;
        if (cluster->state != STATE_DATA)
            continue;
        counts[main]++;
        if (by_age_alone ? !first[main] || cluster->rank < first[main]->rank
                         : goes_before(store, cluster, first[main]))
            first[main] = cluster;
    }

    const struct cluster *chosen =
        first[counts[0] * 100 <= (counts[0] + counts[1]) * PROBATION_PERCENT];
    return chosen ? cluster_id(member->index, chosen - member->clusters) : NO_CLUSTER;
}

/* From the fullest device; but once that proves fruitless, from each in turn. */
static uint32_t choose(struct cache *cache)
{
    struct store *store = &cache->store;
    uint32_t fruitless = cache->eviction.fruitless;
    struct member *fullest = NULL;

    for_each_online (member, store) {
        if (!fullest || member->live_bytes / member->cluster_count >
                            fullest->live_bytes / fullest->cluster_count)
            fullest = member;
    }

    ASSERT(fullest);

    struct member *next = &store->members[fruitless % store->member_count];
    uint32_t id = fruitless > 8 && next->online ? choose_on(store, next, true) : NO_CLUSTER;
    return id != NO_CLUSTER ? id : choose_on(store, fullest, fruitless > 8);
}

static bool is_resting(const struct cache *cache, enum eviction_need need)
{
    const struct eviction *eviction = &cache->eviction;
    int64_t rested = store_steady_time(&cache->store) - eviction->rested_at;

    if (need == NEED_AHEAD)
        return rested < eviction->rest;
    return eviction->tried_everything && rested < MIN(eviction->rest, DOOM_TIME) &&
           cache->store.died_bytes == eviction->rested_with;
}

int evict_step(struct cache *cache, enum eviction_need need)
{
    struct eviction *eviction = &cache->eviction;
    struct store *store = &cache->store;
    uint32_t round = MIN(cache->upkeep.capacity / store->super.cluster_size, SAMPLE_CLUSTERS);

    if (is_resting(cache, need))
        return 0;

    uint32_t id = choose(cache);
    if (id == NO_CLUSTER || eviction->fruitless > (need == NEED_AHEAD ? round : 2 * round)) {
        eviction->fruitless = 0;
        eviction->rested_at = store_steady_time(store);
        eviction->rest = MIN(MAX(2 * eviction->rest, DOOM_TIME), REST_MAX);
        eviction->rested_with = store->died_bytes;
        eviction->tried_everything = need != NEED_AHEAD;
        return 0;
    }
    eviction->fruitless++;

    bool merciless = need == NEED_CLUSTERS || eviction->fruitless > round;
    return thin_out(cache, id, merciless && need != NEED_AHEAD ? SPARE_NONE : SPARE_READ_AND_COOL);
}

/* ---- Lifetimes ---- */

static bool outlived(uint64_t ttl, uint32_t since, uint32_t now)
{
    return ttl && excess(now, since) >= ttl;
}

/* Reads are not remembered from one mount to the next, so those lifetimes start again at each. */
static bool has_expired(const struct store *store, const struct cluster *cluster, enum mercy *mercy)
{
    const struct config *config = &store->config;
    uint32_t watched = MAX(cluster->born, store->opened);
    uint32_t now = store_wall_seconds(store);

    if (cluster->state != STATE_DATA && cluster->state != STATE_STAGED)
        return false;
    *mercy = SPARE_NONE;
    if (outlived(config->object_ttl, cluster->born, now) ||
        outlived(config->cluster_ttl, MAX(watched, cluster->last_read), now))
        return true;
    *mercy = SPARE_READ;
    return !(cluster->flags & CLUSTER_SURVIVORS) && outlived(config->once_ttl, watched, now);
}

static int expire(struct cache *cache, uint32_t id, enum mercy mercy)
{
    struct store *store = &cache->store;

    if (cluster_at(store, id)->state == STATE_STAGED) {
        writer_close(store, writer_find(store, id));

        int err = store_write_staged(store, false);
        if (err < 0 || cluster_at(store, id)->state != STATE_DATA)
            return err < 0 ? err : 1;
    }
    if (mercy == SPARE_NONE) /* or what cannot be evicted would be read again at every round */
        cluster_at(store, id)->born = store_wall_seconds(store);
    return thin_out(cache, id, mercy);
}

int evict_expired(struct cache *cache)
{
    struct eviction *eviction = &cache->eviction;
    struct store *store = &cache->store;
    enum mercy mercy;

    if (store_steady_time(store) < eviction->next_expiry)
        return 0;
    for_each_online (member, store) {
        for (uint32_t number = 0; number < member->cluster_count; number++) {
            uint32_t id = cluster_id(member->index, number);

            if (id >= eviction->expiry_cursor &&
                has_expired(store, cluster_in_sweep(store, member, number), &mercy)) {
                eviction->expiry_cursor = id + 1;
                return expire(cache, id, mercy);
            }
        }
    }
    evict_sweep_for_lifetimes(cache);
    eviction->expiry_cursor = 0;
    eviction->next_expiry =
        store_steady_time(store) + SECOND * (1 + (int64_t)(cache->upkeep.capacity >> 36));
    return 0;
}
