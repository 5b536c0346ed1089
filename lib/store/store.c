#include "store/store.h"

#include "store/recover.h"
#include "store/writer.h"

int store_open(struct store *store, struct device **devices, size_t count, struct ucfs_error *error)
{
    store_init_lock(store);
    list_init(&store->staged);
    index_init(&store->index);
    journal_init(&store->journal);
    snapshot_init(&store->snapshot);
    store->opened = store_wall_seconds(store);

    int err = members_assemble(store, devices, count, error);
    if (err)
        return err;
    store->piece_bytes = piece_bytes(&store->super);
    buffers_init(&store->buffers, store->super.cluster_size);

    store_lock(store);
    store_take_turn(store);
    err = store_recover(store, error);
    store_end_turn(store);
    store_unlock(store);
    return err;
}

void store_destroy(struct store *store)
{
    writer_destroy(store);
    snapshot_destroy(&store->snapshot);
    journal_destroy(&store->journal);
    catalog_destroy(&store->catalog);
    index_destroy(&store->index);
    buffers_destroy(&store->buffers);
    unevictable_destroy(&store->unevictable);
    vector_free(&store->emptied);
    vector_free(&store->hot);
    map_clear(&store->unmirrored);
    members_destroy(store);
    store_destroy_lock(store);
}

int64_t store_wall_time(const struct store *store)
{
    int64_t now = store->clock->wall(store->clock);

    return now - now % TIME_GRAIN;
}

uint32_t store_wall_seconds(const struct store *store)
{
    return store->clock->wall(store->clock) / SECOND;
}

int64_t store_steady_time(const struct store *store)
{
    return store->clock->steady(store->clock);
}
