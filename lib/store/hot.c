/* The hot-cluster log. */
#include "store/store.h"

#define HEAT_CLASSES 17

static unsigned heat_class(const struct cluster *cluster)
{
    return cluster->heat ? 32 - __builtin_clz(cluster->heat) : 0;
}

static uint64_t read_bytes(const struct store *store, const struct cluster *cluster)
{
    return (uint64_t)__builtin_popcountll(cluster->slices) * store->super.cluster_size /
           CLUSTER_SLICES;
}

/* Finds the coolest class that gets any of the budget, and leaves in `budget` what it gets. */
static unsigned coolest_class(struct store *store, uint64_t *budget)
{
    uint64_t bytes[HEAT_CLASSES] = {0};
    unsigned level = HEAT_CLASSES - 1;

    for_each_online (member, store) {
        for (uint32_t i = 0; i < member->cluster_count; i++) {
            const struct cluster *cluster = cluster_in_sweep(store, member, i);

            bytes[heat_class(cluster)] += read_bytes(store, cluster);
        }
    }
    for (; level > 1 && bytes[level] < *budget; level--)
        *budget -= bytes[level];
    return level;
}

static void log_rank(struct store *store, uint32_t rank, uint32_t id, uint64_t slices)
{
    journal_append(store, &(struct entry){.type = ENTRY_HOT, .hot = {rank, id, slices}});
}

void hot_log(struct store *store)
{
    uint64_t budget = store->config.mem / 2;
    unsigned coolest = coolest_class(store, &budget);
    uint32_t rank = 0;

    for_each_online (member, store) {
        for (uint32_t i = 0; i < member->cluster_count; i++) {
            const struct cluster *cluster = cluster_in_sweep(store, member, i);

            if (heat_class(cluster) < coolest || (heat_class(cluster) == coolest && !budget))
                continue;
            if (heat_class(cluster) == coolest)
                budget = excess(budget, read_bytes(store, cluster));
            log_rank(store, rank++, cluster_id(member->index, i), cluster->slices);
        }
    }
    log_rank(store, rank, 0, 0);
    store->heat_changed = false;
}

void hot_fade(struct store *store)
{
    for_each_online (member, store) {
        for (uint32_t i = 0; i < member->cluster_count; i++) {
            struct cluster *cluster = cluster_in_sweep(store, member, i);

            cluster->heat /= 2;
            if (!cluster->heat)
                cluster->slices = 0;
        }
    }
}
