/* Which cluster to evict from. */
#include "cache/evict/private.h"

#define PROBATION_PERCENT 20

static bool goes_before(enum victim_order order, const struct cluster *a, const struct cluster *b)
{
    if (order == LEAST_READ_FIRST && a->heat != b->heat)
        return a->heat < b->heat;
    return a->rank < b->rank;
}

/*
 * S3-FIFO has two queues. New clusters are on probation, and go first while there are enough of
 * them; what survives joins the main queue. The other orders have only the main one.
 */
static uint32_t choose_on(struct eviction *eviction, unsigned device, enum victim_order order)
{
    const struct cluster_table *table = &eviction->clusters->tables[device];
    struct cluster_search search = {.table = table, .cursor = &eviction->search_cursors[device]};
    uint32_t first[2] = {NO_CLUSTER, NO_CLUSTER};
    uint32_t counts[2] = {0, 0};

    if (!table->member->online || !evictable_on(eviction->tree, device))
        return NO_CLUSTER;
    for (uint32_t id; (id = cluster_search_next(&search, counts[0] + counts[1])) != NO_CLUSTER;) {
        const struct cluster *cluster = cluster_at(eviction->clusters, id);
        bool main = cluster->flags & CLUSTER_SURVIVORS || order != PROBATION_FIRST;

        if (cluster->state != STATE_DATA || !evictable_in(eviction->tree, id))
            continue;
        if (!counts[main]++ ||
            goes_before(order, cluster, cluster_at(eviction->clusters, first[main])))
            first[main] = id;
    }
    return first[counts[0] * 100 <= (counts[0] + counts[1]) * PROBATION_PERCENT];
}

unsigned victim_fullest_device(const struct eviction *eviction)
{
    const struct cluster_table *fullest = NULL;

    for_each_table (table, eviction->clusters) {
        if (!fullest || table->live_bytes / table->count > fullest->live_bytes / fullest->count)
            fullest = table;
    }
    ASSERT(fullest);
    return fullest->device;
}

uint32_t victim_choose(struct eviction *eviction, unsigned device, enum victim_order order)
{
    unsigned count = eviction->clusters->members->count;
    uint32_t id = NO_CLUSTER;

    for (unsigned i = 0; id == NO_CLUSTER && i < count; i++)
        id = choose_on(eviction, (device + i) % count, order);
    return id;
}
