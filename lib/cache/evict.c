/* One step of eviction: when it is worth taking, and what becomes of a cluster's files. */
#include "cache/cache.h"
#include "store/cleaner.h"
#include "store/writer.h"

#define REST_MAX (3600 * SECOND)
#define PATIENCE_STEPS 256 /* that a caller waits for a cold file, before hot ones go too */

/* ---- A cluster's turn ---- */

enum mercy {
    SPARE_NONE,
    SPARE_READ,
    SPARE_READ_AND_COOL
};

struct criteria {
    enum mercy mercy;
    enum eviction_cause cause;
};

static bool is_victim(struct cache *cache, const struct live_record *live, enum mercy mercy)
{
    struct marks *marks = index_marks(&cache->store.index, live->node.ino);

    if (!evict_is_allowed(cache, &live->node)) {
        evict_note_refused(cache, live->node.ino);
        return false;
    }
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
static void condemn_file(struct cache *cache, struct live_record *live, enum eviction_cause cause)
{
    uint64_t hash = live->node.hash;
    char name[UCFS_NAME_MAX + 1];
    struct piece *head;

    if (live->record.piece) {
        if (load_piece(cache, live->node.ino, 0, 0, &live->node, &head) < 0 || !head ||
            live->node.hash != hash || !evict_is_allowed(cache, &live->node))
            return;
        live->record = piece_record(head);
    }

    bool apaches = apache_is_header(&live->record);
    memcpy(name, live->record.key, live->record.key_length);
    name[live->record.key_length] = '\0';
    evict_or_doom(cache, &live->node, live->record.parent, name, cause);
    if (apaches)
        apache_note_header(cache, live->record.parent, name, live->node.uid);
}

/* Returns how many bytes stay. */
static uint32_t evict_records(struct cache *cache, struct excerpt *excerpt,
                              struct criteria criteria)
{
    struct live_record live;
    uint32_t staying = 0;

    while (excerpt_next(&cache->store, excerpt, &live)) {
        if (is_victim(cache, &live, criteria.mercy))
            condemn_file(cache, &live, criteria.cause);
        else if (!map_get(&cache->eviction.doomed_by_ino, live.node.ino))
            staying += live.place.length;
        store_let_others_in(&cache->store);
    }
    return staying;
}

static int thin_out(struct cache *cache, uint32_t id, struct criteria criteria)
{
    struct store *store = &cache->store;
    struct cluster *cluster = cluster_at(store, id);
    struct excerpt excerpt;
    int err = cleaner_read(store, id, &excerpt);
    uint32_t staying = evict_records(cache, &excerpt, criteria);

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

/* One that is still being filled. The turn keeps its buffer where it is. */
static int thin_out_staged(struct cache *cache, uint32_t id, struct criteria criteria)
{
    struct excerpt excerpt;

    excerpt_read(&cache->store, id, (struct span){0, cache->store.super.cluster_size}, &excerpt);
    evict_records(cache, &excerpt, criteria);
    excerpt_close(&cache->store, &excerpt);
    return 1;
}

/* ---- Steps ---- */

/* Where little else can go, the newest files would go as they came. They stay while they fit. */
static bool has_files_to_spare(const struct cache *cache, const struct space *space)
{
    uint64_t room = MIN(excess(space->refuse_above, space->used), space->capacity / 64);

    return evictable_bytes(&cache->store) > MAX(room, cache->store.super.cluster_size);
}

bool evict_has_work(const struct cache *cache, const struct space *space)
{
    return has_files_to_spare(cache, space) || apache_sweep_is_due(cache);
}

bool evict_could_free(const struct cache *cache, uint64_t bytes)
{
    return space_could_free(evictable_bytes(&cache->store), bytes) || apache_sweep_is_due(cache);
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

static void begin_rest(struct cache *cache, enum eviction_need need)
{
    struct eviction *eviction = &cache->eviction;

    eviction->fruitless = 0;
    eviction->rested_at = store_steady_time(&cache->store);
    eviction->rest = MIN(MAX(2 * eviction->rest, DOOM_TIME), REST_MAX);
    eviction->rested_with = cache->store.died_bytes;
    eviction->tried_everything = need != NEED_AHEAD;
}

/* Enough to come to every cluster, when only every other step takes the oldest. */
static uint64_t steps_in_a_round(const struct cache *cache)
{
    return 2 * cache->upkeep.capacity / cache->store.super.cluster_size;
}

/*
 * The policy's choice is from the fullest device. Once that has shown no cold file for a while, two
 * others take turns, on each device: the oldest cluster, so that every file cools in the end, and
 * the least read, where cold files are likeliest.
 */
static uint32_t choose(struct cache *cache, enum eviction_need need, enum mercy *mercy)
{
    struct store *store = &cache->store;
    uint32_t steps = cache->eviction.steps_since_cold;
    uint32_t patience = MIN(steps_in_a_round(cache), PATIENCE_STEPS);

    *mercy = need == NEED_CLUSTERS ? SPARE_NONE : SPARE_READ_AND_COOL;
    if (steps <= FRUITLESS_STEPS)
        return victim_choose(store, victim_fullest_device(store),
                             store->config.evict == EVICT_LFU ? LEAST_READ_FIRST : PROBATION_FIRST);
    if (steps % 2)
        return victim_choose(store, steps / 2, OLDEST_FIRST);
    if (need != NEED_CLUSTERS)
        *mercy = need == NEED_ROOM && steps > patience ? SPARE_NONE : SPARE_READ;
    return victim_choose(store, steps / 2, LEAST_READ_FIRST);
}

static int evict_files(struct cache *cache, enum eviction_need need)
{
    struct eviction *eviction = &cache->eviction;
    struct store *store = &cache->store;
    uint64_t round = steps_in_a_round(cache);
    struct criteria criteria = {.cause = FOR_ROOM};

    if (is_resting(cache, need))
        return 0;
    if (eviction->fruitless > (need == NEED_AHEAD ? round : 2 * round)) {
        begin_rest(cache, need);
        return 0;
    }

    uint32_t id = choose(cache, need, &criteria.mercy);
    if (id == NO_CLUSTER && need != NEED_AHEAD)
        id = victim_choose_staged(store);
    if (id == NO_CLUSTER)
        return 0;
    eviction->fruitless++;
    eviction->steps_since_cold++;
    return cluster_at(store, id)->state == STATE_STAGED ? thin_out_staged(cache, id, criteria)
                                                        : thin_out(cache, id, criteria);
}

int evict_step(struct cache *cache, enum eviction_need need)
{
    struct space space = space_measure(&cache->store);
    int result = apache_sweep_some(cache);

    if (!result && (need != NEED_AHEAD || has_files_to_spare(cache, &space)))
        result = evict_files(cache, need);
    return result ? result : apache_sweep_on(cache);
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
    return thin_out(cache, id, (struct criteria){mercy, FOR_LIFETIME});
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
                has_expired(store, cluster_in_sweep(store, member, number), &mercy) &&
                evictable_in(store, id)) {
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
