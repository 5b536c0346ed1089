/* Keeping every name either here or in the snapshot. */
#include "store/catalog/catalog.h"

void catalog_add(struct catalog *catalog, const struct name_entry *name, uint64_t block)
{
    namelist_add(&catalog->recent, (struct recent_name){key_pair(name->parent, name->ino), block,
                                                        must_copy_text(name->text, name->length)});
}

void catalog_remove(struct catalog *catalog, uint32_t parent, uint32_t ino)
{
    namelist_remove(&catalog->recent, key_pair(parent, ino));
}

void catalog_destroy(struct catalog *catalog)
{
    namelist_destroy(&catalog->recent);
}

bool catalog_name_is_current(const struct catalog *catalog, const struct name_entry *name,
                             struct node *node)
{
    return index_get(catalog->index, name->ino, node) &&
           !index_is_unlinked(catalog->index, name->ino) &&
           node->hash == name_hash(&catalog->env->super, name->parent, name->text, name->length);
}

/* Drops the names that the snapshot now has. */
static void prune(struct catalog *catalog)
{
    uint64_t block = catalog->snapshot->block;

    for (uint64_t cursor = 0; namelist_prune(&catalog->recent, block, &cursor);)
        env_yield(catalog->env);
}

static int recall_name(void *context, const struct entry *entry)
{
    struct catalog *catalog = context;
    struct node node;

    /* As of the newest block: a snapshot of an earlier commit may lack this use of the name. */
    if (entry->type == ENTRY_NAME && catalog_name_is_current(catalog, &entry->name, &node))
        catalog_add(catalog, &entry->name, catalog->journal->begun_block);
    return 0;
}

/* With nowhere to keep a snapshot, the names come back from the journal and stay in RAM. */
static void recall_names(struct catalog *catalog)
{
    struct journal *journal = catalog->journal;
    struct segment_blocks blocks;
    struct segment segment;
    int found;

    do {
        struct segment position = {0};
        struct segment target = catalog->members->anchor.committed;

        while ((found = segment_read_next(journal, &position, &target, &segment, &blocks)) > 0) {
            segment_visit(&catalog->env->super, &blocks, recall_name, catalog);
            segment_blocks_free(journal, &blocks);
            position = segment;
        }
    } while (found == -ESTALE);
    catalog->unreadable = found < 0;
    if (!catalog->unreadable)
        snapshot_forget(catalog->snapshot);
}

static void replace_snapshot(struct catalog *catalog)
{
    struct snapshot *snapshot = catalog->snapshot;
    bool broken = snapshot->status == SNAPSHOT_BROKEN;
    bool reported = catalog->unreadable;

    catalog->unreadable = false;
    if (broken)
        snapshot_discard(snapshot);

    int err = catalog->env->config.read_only ? -EROFS : snapshot_rebuild(snapshot, false);
    if (!err)
        prune(catalog);
    else if (broken)
        recall_names(catalog);
    if (err && !catalog->unreadable)
        snapshot_report_failure(snapshot, err, "going on without it, with names kept in RAM");
    else if (err && !reported)
        snapshot_report_failure(snapshot, -ENXIO, "listings fail until it can");
    catalog->env->counters.rebuilds += broken;
}

void catalog_update_snapshot(struct catalog *catalog)
{
    struct snapshot *snapshot = catalog->snapshot;

    snapshot_begin_update(snapshot);
    if (snapshot->status == SNAPSHOT_WORKING && snapshot_advance(snapshot))
        prune(catalog);
    if (snapshot->status != SNAPSHOT_WORKING)
        replace_snapshot(catalog);
    snapshot_end_update(snapshot);
}
