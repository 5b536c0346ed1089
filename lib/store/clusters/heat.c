/* How often each cluster is read, and which are worth reading back at the next mount. */
#include "store/clusters/private.h"

#define HEAT_CLASSES 17

uint64_t place_slices(const struct clusters *clusters, const struct place *place)
{
    uint32_t slice = clusters->env->super.cluster_size / CLUSTER_SLICES;
    unsigned first = place_offset(place) / slice;
    unsigned last = (place_offset(place) + place->length - 1) / slice;

    return (2ULL << last) - (1ULL << first);
}

void cluster_note_read(struct clusters *clusters, const struct place *place)
{
    struct cluster *cluster = cluster_to_change(clusters, place->cluster);

    cluster->slices |= place_slices(clusters, place);
    cluster->heat += cluster->heat < UINT16_MAX;
    cluster->last_read = env_wall_seconds(clusters->env);
    clusters->heat_changed = true;
}

void clusters_note_heat_changed(struct clusters *clusters)
{
    clusters->heat_changed = true;
}

static unsigned heat_class(const struct cluster *cluster)
{
    return cluster->heat ? 32 - __builtin_clz(cluster->heat) : 0;
}

static uint64_t read_bytes(const struct clusters *clusters, const struct cluster *cluster)
{
    return (uint64_t)__builtin_popcountll(cluster->slices) * clusters->env->super.cluster_size /
           CLUSTER_SLICES;
}

/* Finds the coolest class that gets any of the budget, and leaves in `budget` what it gets. */
static unsigned coolest_class(struct clusters *clusters, uint64_t *budget)
{
    uint64_t bytes[HEAT_CLASSES] = {0};
    unsigned level = HEAT_CLASSES - 1;

    for_each_table (table, clusters) {
        for (uint32_t i = 0; i < table->count; i++) {
            const struct cluster *cluster =
                cluster_in_sweep(clusters, cluster_id(table->device, i));

            bytes[heat_class(cluster)] += read_bytes(clusters, cluster);
        }
    }
    for (; level > 1 && bytes[level] < *budget; level--)
        *budget -= bytes[level];
    return level;
}

void clusters_list_hot(struct clusters *clusters,
                       void (*visit)(void *context, const struct hot_entry *hot), void *context)
{
    uint64_t budget = clusters->env->config.mem / 2;
    unsigned coolest = coolest_class(clusters, &budget);
    uint32_t rank = 0;

    for_each_table (table, clusters) {
        for (uint32_t i = 0; i < table->count; i++) {
            const struct cluster *cluster =
                cluster_in_sweep(clusters, cluster_id(table->device, i));

            if (heat_class(cluster) < coolest || (heat_class(cluster) == coolest && !budget))
                continue;
            if (heat_class(cluster) == coolest)
                budget = excess(budget, read_bytes(clusters, cluster));
            visit(context,
                  &(struct hot_entry){rank++, cluster_id(table->device, i), cluster->slices});
        }
    }
    visit(context, &(struct hot_entry){rank, 0, 0});
    clusters->heat_changed = false;
}

void clusters_fade_heat(struct clusters *clusters)
{
    for_each_table (table, clusters) {
        for (uint32_t i = 0; i < table->count; i++) {
            struct cluster *cluster = &table->clusters[i];

            env_yield_sometimes(clusters->env, i + 1);
            cluster->heat /= 2;
            if (!cluster->heat)
                cluster->slices = 0;
        }
    }
}

bool clusters_take_hot(struct clusters *clusters, struct hot_entry *hot)
{
    if (!clusters->hot.count)
        return false;
    *hot = clusters->hot.items[--clusters->hot.count];
    return true;
}

void clusters_drop_hot(struct clusters *clusters)
{
    vector_free(&clusters->hot);
}
