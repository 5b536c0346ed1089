/* What is live in each cluster, and what cleaning and eviction note of it. */
#include "store/clusters/private.h"

#define SAMPLE_CLUSTERS 4096

static void count_record(struct clusters *clusters, const struct place *place, int change)
{
    uint8_t *records = cluster_to_change(clusters, place->cluster)->records;
    uint32_t section = clusters->env->super.cluster_size / CLUSTER_SECTIONS;

    for (uint32_t at = place_offset(place) / section;
         at * section < place_offset(place) + place->length; at++)
        if (records[at] < UINT8_MAX)
            records[at] += change;
}

struct span cluster_live_span(const struct clusters *clusters, uint32_t id, uint32_t from,
                              uint32_t gap)
{
    const uint8_t *records = cluster_at(clusters, id)->records;
    uint32_t section = clusters->env->super.cluster_size / CLUSTER_SECTIONS;
    struct span span = {0};

    for (uint32_t at = from / section; at < CLUSTER_SECTIONS; at++) {
        if (span.end && at * section >= span.end + gap)
            break;
        if (records[at] && !span.end)
            span.start = round_down(at * section, BLOCK_BYTES);
        if (records[at])
            span.end = round_up((at + 1) * section, BLOCK_BYTES);
    }
    return span;
}

void cluster_add_live(struct clusters *clusters, const struct place *place)
{
    count_record(clusters, place, 1);
    cluster_to_change(clusters, place->cluster)->live += place->length;
    table_of(clusters, place->cluster)->live_bytes += place->length;
}

void cluster_remove_live(struct clusters *clusters, const struct place *place)
{
    struct cluster *cluster = cluster_to_change(clusters, place->cluster);

    ASSERT(cluster->live >= place->length);
    count_record(clusters, place, -1);
    cluster->live -= place->length;
    clusters->died_bytes += place->length;
    table_of(clusters, place->cluster)->live_bytes -= place->length;
    if (!cluster->live && cluster->state == STATE_DATA)
        cluster_empty(clusters, place->cluster);
}

bool copies_are_mirrored(const struct clusters *clusters, const struct copies *copies)
{
    bool one_device = members_online(clusters->members) == 1;
    uint32_t first = NO_CLUSTER;

    for (unsigned i = 0; i < copies->count; i++) {
        uint32_t id = copies->places[i].cluster;

        if (!cluster_is_online(clusters, id))
            continue;
        if (first == NO_CLUSTER)
            first = id;
        else if (one_device ? id != first : cluster_device(id) != cluster_device(first))
            return true;
    }
    return false;
}

void cluster_requeue(struct clusters *clusters, uint32_t id)
{
    struct cluster *cluster = cluster_to_change(clusters, id);

    cluster->rank = clusters_next_generation(clusters);
    cluster->flags |= CLUSTER_SURVIVORS;
}

void cluster_reset_age(struct clusters *clusters, uint32_t id)
{
    cluster_to_change(clusters, id)->born = env_wall_seconds(clusters->env);
}

void cluster_set_relogged(struct clusters *clusters, uint32_t id)
{
    cluster_to_change(clusters, id)->relogged = true;
}

void clusters_clear_relogged(struct clusters *clusters)
{
    for_each_table (table, clusters) {
        for (uint32_t number = 0; number < table->count; number++) {
            env_yield_sometimes(clusters->env, number + 1);
            table->clusters[number].relogged = false;
        }
    }
}

uint32_t cluster_search_next(struct cluster_search *search, bool found)
{
    uint64_t count = search->table->count;
    uint64_t sample = MIN(count, SAMPLE_CLUSTERS);
    uint64_t step = search->seen++;

    if (step < sample)
        return cluster_id(search->table->device, (*search->cursor + step * count / sample) % count);
    *search->cursor = (*search->cursor + 1) % count;
    if (found || count == sample || step == sample + count)
        return NO_CLUSTER;
    return cluster_id(search->table->device, *search->cursor);
}
