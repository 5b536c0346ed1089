/* Filling the tables at a mount. */
#include "store/clusters/private.h"

void clusters_reset(struct clusters *clusters)
{
    for (unsigned i = 0; i < UCFS_DEVICES_MAX; i++) {
        const struct member *member = &clusters->members->each[i];
        struct cluster_table *table = &clusters->tables[i];

        free(table->clusters);
        *table =
            (struct cluster_table){.member = member, .device = i, .count = member->cluster_count};
        if (table->count)
            table->clusters = must_alloc(table->count * sizeof(struct cluster));
    }
    clusters->hot.count = 0;
}

void clusters_destroy(struct clusters *clusters)
{
    for (unsigned i = 0; i < UCFS_DEVICES_MAX; i++)
        free(clusters->tables[i].clusters);
    vector_free(&clusters->emptied);
    vector_free(&clusters->hot);
}

void clusters_set_generation(struct clusters *clusters, uint64_t generation)
{
    clusters->generation = generation;
}

static bool exists(struct clusters *clusters, uint32_t id)
{
    return cluster_number(id) < table_of(clusters, id)->count;
}

void clusters_replay(struct clusters *clusters, const struct cluster_entry *entry)
{
    if (exists(clusters, entry->id))
        *cluster_to_change(clusters, entry->id) = (struct cluster){
            .generation = entry->generation,
            .rank = entry->generation,
            .born = entry->born,
            .flags = entry->flags,
        };
}

void clusters_replay_hot(struct clusters *clusters, const struct hot_entry *hot)
{
    if (hot->rank > clusters->hot.count)
        return;
    clusters->hot.count = hot->rank;
    if (hot->slices)
        *vector_push(&clusters->hot) = *hot;
}

void cluster_claim_for_journal(struct clusters *clusters, uint32_t id)
{
    if (!exists(clusters, id) || cluster_at(clusters, id)->state != STATE_FREE)
        return;
    *cluster_to_change(clusters, id) = (struct cluster){.state = STATE_JOURNAL};
    table_of(clusters, id)->journal++;
}

bool cluster_claim_place(struct clusters *clusters, const struct place *place)
{
    if (!cluster_is_online(clusters, place->cluster))
        return false;

    struct cluster *cluster = cluster_to_change(clusters, place->cluster);
    if (cluster->state == STATE_JOURNAL || cluster->live > clusters->env->super.cluster_size)
        return false;
    cluster->state = STATE_DATA;
    cluster_add_live(clusters, place);
    return true;
}

void cluster_unretire(struct clusters *clusters, uint32_t id)
{
    cluster_to_change(clusters, id)->flags = 0;
}

static void count_free(struct cluster_table *table)
{
    uint64_t newest = 0;

    for (uint32_t number = 0; number < table->count; number++) {
        struct cluster *cluster = &table->clusters[number];

        if (cluster->state == STATE_FREE && cluster->flags & CLUSTER_RETIRED)
            cluster->state = STATE_RETIRED;
        table->free += cluster->state == STATE_FREE;
        table->retired += cluster->state == STATE_RETIRED;
        if (cluster->generation > newest) {
            newest = cluster->generation;
            table->write_cursor = number + 1;
        }
    }
}

void clusters_count_free(struct clusters *clusters)
{
    for (unsigned i = 0; i < clusters->members->count; i++)
        count_free(&clusters->tables[i]);
}

void clusters_restore_heat(struct clusters *clusters)
{
    size_t kept = 0;

    for (size_t i = 0; i < clusters->hot.count; i++) {
        struct hot_entry hot = clusters->hot.items[i];

        if (!cluster_is_online(clusters, hot.cluster) ||
            cluster_at(clusters, hot.cluster)->state != STATE_DATA)
            continue;
        cluster_to_change(clusters, hot.cluster)->heat = 1;
        cluster_to_change(clusters, hot.cluster)->slices = hot.slices;
        clusters->hot.items[kept++] = hot;
    }
    clusters->hot.count = clusters->env->config.warm ? kept : 0;
}

bool cluster_restage(struct clusters *clusters, uint32_t id)
{
    if (!cluster_is_online(clusters, id) || cluster_at(clusters, id)->state != STATE_DATA)
        return false;
    cluster_to_change(clusters, id)->state = STATE_STAGED;
    return true;
}

void cluster_hold_until_commit(struct clusters *clusters, uint32_t id)
{
    if (!cluster_is_online(clusters, id) || cluster_at(clusters, id)->state != STATE_FREE)
        return;
    cluster_to_change(clusters, id)->state = STATE_JOURNAL;
    table_of(clusters, id)->free--;
    table_of(clusters, id)->journal++;
    cluster_empty(clusters, id);
    env_mark_dirty(clusters->env);
}
