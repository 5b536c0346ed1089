#include "store/space.h"

#define RESERVE_MIN 8   /* clusters: a cleaning step, a compaction step, and a commit after each */
#define INODE_BYTES 128 /* about the least that a file takes, its journal entries included */

uint32_t space_clusters_for(const struct store *store, uint64_t bytes)
{
    /* A record is seldom over a quarter of a cluster, so neither is the gap after the last one. */
    return divide_up(bytes + bytes / 3, store->super.cluster_size);
}

static void set_marks(const struct store *store, struct space *space, unsigned members)
{
    uint64_t cluster_size = store->super.cluster_size;

    space->promise_limit = MAX(MIN(store->config.mem * 3 / 8, space->capacity / 32), cluster_size);
    space->reserve = RESERVE_MIN + 3 * (members - 1) + MIN(space->clusters / 256, 256);

    uint32_t in_flight = space_clusters_for(store, space->promise_limit);
    uint64_t usable = excess(space->clusters, space->reserve + in_flight + STREAMS * members);
    space->refuse_above = usable * cluster_size / 100 * 97;
    space->evict_above = MIN(space->capacity / 100 * store->config.evict_at,
                             excess(space->refuse_above, space->capacity / 50));

    /* More free clusters mean fewer commits, but leave the rest fuller and dearer to clean. */
    uint32_t unused = excess(space->clusters, space->used / cluster_size + space->reserve);
    space->clean_below = space->reserve + MAX(in_flight + 1, MIN(unused / 3, 3 * in_flight + 16));
}

struct space space_measure(const struct store *store)
{
    uint64_t cluster_size = store->super.cluster_size;
    uint64_t unwritten = store->journal.queued * BLOCK_BYTES;
    struct space space = {.emptied = store->emptied.count, .used = store->promised_bytes};
    unsigned members = 0;

    for_each_online (member, store) {
        space.clusters += member->cluster_count - member->retired;
        space.free += member->free;
        space.journal += member->journal;
        space.retired += member->retired;
        space.used += member->live_bytes + member->journal * cluster_size;
        members++;
    }
    space.capacity = space.clusters * cluster_size;
    space.owed = space_clusters_for(store, store->promised_bytes) +
                 unwritten / cluster_size * JOURNAL_COPIES;
    set_marks(store, &space, members);
    return space;
}

uint32_t space_inodes_max(const struct store *store)
{
    uint64_t clusters = 0;

    for (unsigned i = 0; i < store->member_count; i++)
        clusters += MAX(store->members[i].cluster_count, store->anchor.members[i].clusters);
    return MIN(clusters * store->super.cluster_size / INODE_BYTES, UINT32_MAX - 1);
}
