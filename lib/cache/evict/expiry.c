/* Eviction by age: once_ttl=, object_ttl= and cluster_ttl=. */
#include "cache/evict/private.h"

static bool outlived(uint64_t ttl, uint32_t since, uint32_t now)
{
    return ttl && excess(now, since) >= ttl;
}

/* Reads are not remembered from one mount to the next, so those lifetimes start again at each. */
static bool has_expired(const struct eviction *eviction, const struct cluster *cluster,
                        enum keep *keep)
{
    const struct config *config = &eviction->env->config;
    uint32_t watched = MAX(cluster->born, eviction->env->opened);
    uint32_t now = env_wall_seconds(eviction->env);

    if (cluster->state != STATE_DATA && cluster->state != STATE_STAGED)
        return false;
    *keep = KEEP_NONE;
    if (outlived(config->object_ttl, cluster->born, now) ||
        outlived(config->cluster_ttl, MAX(watched, cluster->last_read), now))
        return true;
    *keep = KEEP_READ;
    return !(cluster->flags & CLUSTER_SURVIVORS) && outlived(config->once_ttl, watched, now);
}

static int expire(struct eviction *eviction, uint32_t id, enum keep keep)
{
    if (cluster_at(eviction->clusters, id)->state == STATE_STAGED) {
        writer_close(eviction->records, id);

        int err = writer_flush(eviction->records, false);
        if (err < 0 || cluster_at(eviction->clusters, id)->state != STATE_DATA)
            return err < 0 ? err : 1;
    }
    if (keep == KEEP_NONE) /* or what cannot be evicted would be read again at every round */
        cluster_reset_age(eviction->clusters, id);
    return evict_from_cluster(eviction, id, (struct criteria){keep, FOR_LIFETIME});
}

int evict_expired(struct eviction *eviction)
{
    enum keep keep;

    if (env_steady_time(eviction->env) < eviction->next_expiry)
        return 0;
    for_each_table (table, eviction->clusters) {
        for (uint32_t number = 0; number < table->count; number++) {
            uint32_t id = cluster_id(table->device, number);

            if (id >= eviction->expiry_cursor &&
                has_expired(eviction, cluster_in_sweep(eviction->clusters, id), &keep) &&
                evictable_in(eviction->tree, id)) {
                eviction->expiry_cursor = id + 1;
                return expire(eviction, id, keep);
            }
        }
    }
    evict_sweep_for_lifetimes(eviction);
    eviction->expiry_cursor = 0;
    eviction->next_expiry = env_steady_time(eviction->env) +
                            SECOND * (1 + (int64_t)(eviction->accounting->capacity >> 36));
    return 0;
}
