#include "store/space.h"

#define RESERVE_MIN 8   /* clusters: enough for a few steps of cleaning or compaction at a time */
#define INODE_BYTES 128 /* about the least that a file takes, its journal entries included */

uint32_t space_clusters_for(const struct store *store, uint64_t bytes)
{
    /* A record is seldom over a quarter of a cluster, so neither is the gap after the last one. */
    return divide_up(bytes + bytes / 3, store->super.cluster_size);
}

static void set_marks(const struct store *store, struct space *space)
{
    uint64_t cluster_size = store->super.cluster_size;
    unsigned members = members_online(store);

    space->promise_limit = MAX(MIN(store->config.mem / 4, space->capacity / 32), cluster_size);
    space->reserve = RESERVE_MIN + members - 1 + MIN(space->clusters / 256, 256);

    uint32_t in_flight = space_clusters_for(store, space->promise_limit);
    uint32_t overhead = space->reserve + in_flight + (STREAMS + JOURNAL_HEADROOM) * members;
    space->usable = excess(space->clusters, overhead) * cluster_size / 100 * 97;
    /* The journal is charged its budget, whatever it takes at the moment. */
    space->refuse_above =
        excess(space->usable + space->journal * cluster_size, journal_budget(store));
    space->evict_above = MIN(space->capacity / 100 * store->config.evict_at,
                             excess(space->refuse_above, space->capacity / 64));

    /* More free clusters mean fewer commits, but leave the rest fuller and dearer to clean. */
    uint32_t unused = excess(space->clusters, space->used / cluster_size + space->reserve);
    space->clean_below = space->reserve + MAX(in_flight + 4, MIN(unused / 3, 3 * in_flight + 16));
}

static void add_member(const struct store *store, const struct member *member, struct space *space)
{
    uint64_t bytes =
        (uint64_t)(member->cluster_count - member->retired) * store->super.cluster_size;

    space->capacity += bytes;
    space->largest = MAX(space->largest, bytes);
    space->used += member->live_bytes + (uint64_t)member->journal * store->super.cluster_size;
    space->clusters += member->cluster_count - member->retired;
    space->free += excess(member->free, JOURNAL_HEADROOM);
    space->emptied += member->emptied;
    space->journal += member->journal;
    space->retired += member->retired;
    space->roomy_members += member->free > JOURNAL_HEADROOM;
    space->one_is_full |= member->free + member->emptied < JOURNAL_HEADROOM + 2;
    space->one_needs_commit |= member->free <= JOURNAL_HEADROOM && member->emptied;
}

struct space space_measure(const struct store *store)
{
    const struct journal *journal = &store->journal;
    uint64_t unwritten =
        (journal->queued + 1) * BLOCK_BYTES + journal->stale_nodes.count * NODE_ENTRY_BYTES;
    struct space space = {.used = store->promised_bytes};
    uint32_t headroom = 0;

    for_each_online (member, store) {
        add_member(store, member, &space);
        headroom += MIN(member->free, JOURNAL_HEADROOM);
    }
    space.free += MIN(headroom, JOURNAL_COPIES);
    space.journal_needs = (unwritten / store->super.cluster_size + 1) * JOURNAL_COPIES;
    space.owed = space_clusters_for(store, store->promised_bytes) + space.journal_needs;
    set_marks(store, &space);
    return space;
}

uint32_t space_inodes_max(const struct store *store)
{
    uint64_t clusters = 0;

    for (unsigned i = 0; i < store->member_count; i++)
        clusters += MAX(store->members[i].cluster_count, store->anchor.members[i].clusters);
    return MIN(clusters * store->super.cluster_size / INODE_BYTES, UINT32_MAX - 1);
}
