#include "store/space/space.h"

#define SPARE_MIN 8 /* clusters: enough for a few steps of cleaning or compaction at a time */

/* How many clusters `bytes` of records may take, gaps included. */
static uint32_t clusters_for(const struct accounting *accounting, uint64_t bytes)
{
    /* A record is seldom over a quarter of a cluster, so neither is the gap after the last one. */
    return divide_up(bytes + bytes / 3, accounting->env->super.cluster_size);
}

static void set_marks(const struct accounting *accounting, struct space *space)
{
    uint64_t cluster_size = accounting->env->super.cluster_size;
    unsigned members = members_online(accounting->members);

    space->dirty_limit =
        MAX(MIN(accounting->env->config.mem / 4, space->capacity / 32), cluster_size);
    space->spare = SPARE_MIN + members - 1 + MIN(space->clusters / 256, 256);

    uint32_t in_flight = clusters_for(accounting, space->dirty_limit);
    uint32_t overhead = space->spare + in_flight + (OPEN_CLUSTERS + JOURNAL_HEADROOM) * members;
    space->usable = excess(space->clusters, overhead) * cluster_size / 100 * 97;
    /* The journal is charged its budget, whatever it takes at the moment. */
    space->refuse_above =
        excess(space->usable + space->journal * cluster_size, journal_budget(accounting->journal));
    space->evict_above = MIN(space->capacity / 100 * accounting->env->config.evict_at,
                             excess(space->refuse_above, space->capacity / 64));

    /* More free clusters mean fewer commits, but leave the rest fuller and dearer to clean. */
    uint32_t unused = excess(space->clusters, space->used / cluster_size + space->spare);
    space->clean_below = space->spare + MAX(in_flight + 4, MIN(unused / 3, 3 * in_flight + 16));

    /* Nothing is set aside for this, so it is only what the free clusters could take. */
    uint32_t idle = excess(space->free, space->spare + in_flight + 4);
    space->download_allowance = MIN(space->dirty_limit / 3 * 2, idle * cluster_size / 4 * 3);
}

static void add_device(const struct accounting *accounting, const struct cluster_table *table,
                       struct space *space)
{
    uint64_t bytes =
        (uint64_t)(table->count - table->retired) * accounting->env->super.cluster_size;

    space->capacity += bytes;
    space->largest = MAX(space->largest, bytes);
    space->used +=
        table->live_bytes + (uint64_t)table->journal * accounting->env->super.cluster_size;
    space->clusters += table->count - table->retired;
    space->free += excess(table->free, JOURNAL_HEADROOM);
    space->emptied += table->emptied;
    space->journal += table->journal;
    space->retired += table->retired;
    space->roomy_members += table->free > JOURNAL_HEADROOM;
    space->one_is_full |= table->free + table->emptied < JOURNAL_HEADROOM + 2;
    space->one_needs_commit |= table->free <= JOURNAL_HEADROOM && table->emptied;
}

struct space space_measure(const struct accounting *accounting)
{
    const struct journal *journal = accounting->journal;
    uint64_t unwritten =
        (journal->queued + 1) * BLOCK_BYTES + journal->deferred_nodes.count * NODE_ENTRY_BYTES;
    struct space space = {.used = accounting->reserved_bytes};
    uint32_t headroom = 0;

    for_each_table (table, accounting->clusters) {
        add_device(accounting, table, &space);
        headroom += MIN(table->free, JOURNAL_HEADROOM);
    }
    space.free += MIN(headroom, JOURNAL_COPIES);
    space.journal_needs = (unwritten / accounting->env->super.cluster_size + 1) * JOURNAL_COPIES;
    space.commit_needs = clusters_for(accounting, accounting->reserved_bytes) + space.journal_needs;
    set_marks(accounting, &space);
    return space;
}

struct space space_refresh(struct accounting *accounting)
{
    struct space space = space_measure(accounting);

    accounting->capacity = space.capacity;
    accounting->dirty_limit = space.dirty_limit;
    return space;
}

void space_reserve(struct accounting *accounting, int64_t change)
{
    accounting->reserved_bytes += change;
}
