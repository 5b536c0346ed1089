/* Which cluster to use next, and the way back to being free. */
#include "store/clusters/private.h"

/* Free clusters: room for a device to go on taking the journal's copies, or to carry on alone. */
#define MEMBER_MARGIN (JOURNAL_HEADROOM + 4)

#define RUN_SEARCH_CLUSTERS 16384 /* past which the longest free run so far will do */

uint64_t clusters_next_generation(struct clusters *clusters)
{
    ASSERT(clusters->env->write_locked); /* an anchor that is being written has the last one */
    return ++clusters->generation;
}

/* Lower is better. Among devices with room, load follows capacity. */
static double crowding(const struct clusters *clusters, const struct cluster_table *table,
                       unsigned avoid)
{
    double fill = (double)table->live_bytes / table->count / clusters->env->super.cluster_size;

    return (table->free <= JOURNAL_HEADROOM ? 4 : 0) + (table->device == avoid ? 2 : 0) +
           (table->free <= MEMBER_MARGIN ? 1 : 0) + fill;
}

unsigned clusters_choose_device(const struct clusters *clusters, unsigned avoid)
{
    const struct cluster_table *best = NULL;

    for_each_table (table, clusters) {
        if (!best || crowding(clusters, table, avoid) < crowding(clusters, best, avoid))
            best = table;
    }
    ASSERT(best);
    return best->device;
}

unsigned clusters_prefer_device(const struct clusters *clusters, unsigned preferred)
{
    const struct cluster_table *table = &clusters->tables[preferred];

    if (table->member->online && table->free > MEMBER_MARGIN)
        return preferred;
    return clusters_choose_device(clusters, NO_DEVICE);
}

static uint32_t take_next_free(struct cluster_table *table, uint32_t from, enum cluster_state state)
{
    uint32_t number = from % table->count;

    ASSERT(table->free);
    while (table->clusters[number].state != STATE_FREE)
        number = (number + 1) % table->count;
    table->clusters[number] = (struct cluster){.state = state};
    table->free--;
    return cluster_id(table->device, number);
}

static uint32_t nearest_free(const struct cluster_table *table, uint32_t from)
{
    from = MIN(from, table->count - 1);
    for (uint32_t away = 0;; away++) {
        if (from + away < table->count && table->clusters[from + away].state == STATE_FREE)
            return from + away;
        if (away <= from && table->clusters[from - away].state == STATE_FREE)
            return from - away;
    }
}

static uint32_t layout_start(const struct env *env, const struct cluster_table *table)
{
    if (env->config.layout == LAYOUT_CYCLIC || table->member->write_failures)
        return table->write_cursor;
    if (env->config.layout == LAYOUT_ACCESS)
        return nearest_free(table, excess(table->member->arm / env->super.cluster_size, 1));
    return nearest_free(table, table->write_cursor);
}

void clusters_find_run(struct clusters *clusters, unsigned device, uint32_t count)
{
    struct cluster_table *table = &clusters->tables[device];
    uint32_t from = table->write_cursor;
    uint32_t length = 0, longest = 0, free_seen = 0;

    ASSERT(clusters->env->write_locked);
    for (uint32_t step = 0; longest < count && step < table->count && free_seen < table->free;
         step++) {
        uint32_t number = (from + step) % table->count;
        bool is_free = table->clusters[number].state == STATE_FREE;

        if (step >= RUN_SEARCH_CLUSTERS && longest && !is_free)
            return;
        free_seen += is_free;
        length = is_free ? (number ? length : 0) + 1 : 0;
        if (length > longest) {
            longest = length;
            table->write_cursor = number + 1 - length;
        }
    }
}

uint32_t cluster_allocate_data(struct clusters *clusters, unsigned device, unsigned flags,
                               bool in_run)
{
    struct cluster_table *table = &clusters->tables[device];

    ASSERT(clusters->env->write_locked);

    uint32_t from = in_run ? table->write_cursor : layout_start(clusters->env, table);
    uint32_t id = take_next_free(table, from, STATE_STAGED);
    struct cluster *cluster = cluster_to_change(clusters, id);
    cluster->generation = clusters_next_generation(clusters);
    cluster->rank = cluster->generation;
    cluster->born = env_wall_seconds(clusters->env);
    cluster->flags = flags;
    table->write_cursor = cluster_number(id) + 1;
    return id;
}

static struct cluster_table *table_for_journal(struct clusters *clusters,
                                               const struct cluster_table *avoid)
{
    struct cluster_table *best = NULL;

    for_each_table (table, clusters) {
        if (table->free && (!best || best == avoid || (table != avoid && table->free > best->free)))
            best = table;
    }
    return best;
}

uint32_t cluster_allocate_journal(struct clusters *clusters, uint32_t twin)
{
    struct cluster_table *other = twin == NO_CLUSTER ? NULL : table_of(clusters, twin);
    struct cluster_table *table = table_for_journal(clusters, other);

    ASSERT(clusters->env->write_locked);
    if (!table)
        return NO_CLUSTER;

    uint32_t from = table->write_cursor;
    if (table == other && !table->member->write_failures)
        from = cluster_number(twin) + table->count / 2;
    table->journal++;
    return take_next_free(table, from, STATE_JOURNAL);
}

static void set_state(struct clusters *clusters, uint32_t id, enum cluster_state state)
{
    struct cluster_table *table = table_of(clusters, id);
    struct cluster *cluster = cluster_to_change(clusters, id);

    ASSERT(!cluster->live && cluster->state != STATE_FREE && cluster->state != state);
    table->journal -= cluster->state == STATE_JOURNAL;
    table->emptied += (state == STATE_EMPTIED) - (cluster->state == STATE_EMPTIED);
    table->free += state == STATE_FREE;
    table->retired += state == STATE_RETIRED;
    cluster->state = state;
    cluster->heat = 0;
}

void cluster_empty(struct clusters *clusters, uint32_t id)
{
    set_state(clusters, id, STATE_EMPTIED);
    *vector_push(&clusters->emptied) = id;
}

void cluster_free(struct clusters *clusters, uint32_t id)
{
    set_state(clusters, id,
              cluster_at(clusters, id)->flags & CLUSTER_RETIRED ? STATE_RETIRED : STATE_FREE);
}

void clusters_free_emptied(struct clusters *clusters, size_t count)
{
    for (size_t i = 0; i < count; i++)
        cluster_free(clusters, clusters->emptied.items[i]);
    vector_erase(&clusters->emptied, 0, count);
}

void cluster_finish(struct clusters *clusters, uint32_t id)
{
    struct cluster *cluster = cluster_to_change(clusters, id);

    ASSERT(cluster->state == STATE_STAGED);
    cluster->state = STATE_DATA;
    if (!cluster->live)
        cluster_empty(clusters, id);
}

bool cluster_retire(struct clusters *clusters, uint32_t id)
{
    struct cluster_table *table = table_of(clusters, id);
    const struct member *member = table->member;

    /* Bad sectors come in patches, so the next attempt goes somewhere else altogether. */
    table->write_cursor = (cluster_number(id) + table->count * 3 / 8) % table->count;
    if (!member->online || member->refusing || member->write_failures > FAILURES_MAX)
        return false;
    report(&clusters->env->hooks, LOG_WARNING, "%s: cluster %u is retired after a failed write",
           member->device->path, cluster_number(id));
    cluster_to_change(clusters, id)->flags |= CLUSTER_RETIRED;
    return true;
}
