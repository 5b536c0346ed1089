/* Getting every dirty file into a commit. */
#include "cache/background/private.h"

#define COMMIT_ATTEMPTS 8

int write_back(struct background *background)
{
    int err = pack_some(background->placement);
    int moved = writer_flush(&background->store->records, false);

    ram_trim(background->ram);
    return err ? err : MIN(moved, 0);
}

/* Writes most dirty files while everybody carries on, so that little is left to do in one go. */
static int catch_up(struct background *background)
{
    struct store *store = background->store;
    uint64_t goal = background->placement->packed_bytes + 2 * store->accounting.reserved_bytes;
    int err = 0;

    while (!err && background->dirty->by_ino.count) {
        err = write_back(background);
        if (background->placement->packed_bytes < goal)
            continue;
        if (store->accounting.reserved_bytes <= dirty_run_bytes(background->dirty) / 4)
            break;
        background->catching_up = true;
    }
    background->catching_up = false;
    return err;
}

/*
 * Admission sees to it that the dirty files fit, unless a device has since failed. Then they have
 * to go, whole: nothing else can be freed before a commit, and no commit can leave them out.
 */
static void drop_dirty_files(struct background *background, bool protected_too)
{
    struct store *store = background->store;
    VECTOR(uint32_t) files = {0};
    struct node node;

    map_for_each (slot, &background->dirty->by_ino) {
        index_get(&store->index, slot->key, &node);
        if (protected_too || !node_is_protected(&node))
            *vector_push(&files) = node.ino;
    }
    if (files.count)
        report(&store->env.hooks, LOG_ERR,
               "there is no room left for %zu changed files; they are dropped", files.count);
    for (size_t i = 0; i < files.count; i++) {
        index_get(&store->index, files.items[i], &node);
        if (node_is_protected(&node))
            tree_miss_copy(&store->tree, node.ino);
        tree_lose(&store->tree, &node);
    }
    vector_free(&files);
}

static int try_to_commit(struct background *background, bool *abandoned)
{
    struct store *store = background->store;
    struct space space = space_measure(&store->accounting);

    if (store->members.flush_failed)
        return -EIO;
    if (store->clusters.heat_changed && !space_is_critical(&space))
        journal_log_hot_clusters(&store->journal);

    int err = catch_up(background);
    if (!err)
        err = pack_all(background->placement);
    if (err == -ENOSPC) {
        drop_dirty_files(background, false);
        if (pack_all(background->placement))
            drop_dirty_files(background, true);
        *abandoned = true;
    } else if (err) {
        return err;
    }
    journal_log_node_later(&store->journal, UCFS_ROOT); /* so that no commit is empty */
    return store_commit(store);
}

int checkpoint(struct background *background)
{
    struct store *store = background->store;
    bool abandoned = false;
    int err = -EAGAIN;

    for (unsigned attempt = 0; err == -EAGAIN && attempt < COMMIT_ATTEMPTS; attempt++)
        err = try_to_commit(background, &abandoned);
    front_expire(background->ram);
    if (!err && snapshot_is_due(background))
        pthread_cond_signal(&background->slow_job_wanted);
    if (!err && !abandoned)
        return 0;
    err = !err || err == -EAGAIN ? -EIO : err;
    store->env.counters.commit_errors++;
    if (powerof2(store->env.counters.commit_errors))
        report(&store->env.hooks, LOG_ERR, "a commit failed: %s", strerror(-err));
    return err;
}
