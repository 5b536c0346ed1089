/* Which cluster to evict from. */
#include "cache/cache.h"
#include "store/writer.h"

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
static uint32_t choose_on(struct store *store, struct member *member, enum victim_order order)
{
    struct cluster_search search = {.member = member, .cursor = &member->evict_cursor};
    uint32_t first[2] = {NO_CLUSTER, NO_CLUSTER};
    uint32_t counts[2] = {0, 0};

    if (!member->online || member->live_bytes == member->unevictable_bytes)
        return NO_CLUSTER;
    for (uint32_t id; (id = cluster_search_next(&search, counts[0] + counts[1])) != NO_CLUSTER;) {
        const struct cluster *cluster = cluster_at(store, id);
        bool main = cluster->flags & CLUSTER_SURVIVORS || order != PROBATION_FIRST;

        if (cluster->state != STATE_DATA || !evictable_in(store, id))
            continue;
        if (!counts[main]++ || goes_before(order, cluster, cluster_at(store, first[main])))
            first[main] = id;
    }
    return first[counts[0] * 100 <= (counts[0] + counts[1]) * PROBATION_PERCENT];
}

unsigned victim_fullest_device(const struct store *store)
{
    const struct member *fullest = NULL;

    for_each_online (member, store) {
        if (!fullest || member->live_bytes / member->cluster_count >
                            fullest->live_bytes / fullest->cluster_count)
            fullest = member;
    }
    ASSERT(fullest);
    return fullest->index;
}

uint32_t victim_choose(struct store *store, unsigned device, enum victim_order order)
{
    uint32_t id = NO_CLUSTER;

    for (unsigned i = 0; id == NO_CLUSTER && i < store->member_count; i++)
        id = choose_on(store, &store->members[(device + i) % store->member_count], order);
    return id;
}

uint32_t victim_choose_staged(struct store *store)
{
    list_for_each (struct staged, staged, &store->staged, link) {
        if (evictable_in(store, staged->id))
            return staged->id;
    }
    return NO_CLUSTER;
}
