/* Acts on what the passes found. */
#include "offline/checker.h"
#include "store/recovery/recovery.h"

#define REWRITE_ROUNDS 8 /* three do it: compact, snapshot, trim */

/* ---- Clusters ---- */

static bool has_sound_record(const struct checker_findings *found, uint32_t id, uint32_t before)
{
    for (uint32_t slot = 0; slot < before / RECORD_ALIGN; slot++)
        if (map_get_number(&found->sound_records, key_pair(id, slot)))
            return true;
    return !map_get_number(&found->damaged_clusters, id);
}

/* In place: the rest of the block is written back as it was, so a torn write changes nothing. */
static int repair_header(struct checker *checker, uint32_t id)
{
    struct store *store = checker->store;
    struct device *device = member_of(&store->members, id)->device;
    uint64_t offset = cluster_offset(&store->env.super, id);
    _Alignas(BLOCK_BYTES) uint8_t block[BLOCK_BYTES];

    if (device->ops->read(device, block, sizeof(block), offset)) {
        /* Writing cures a bad sector, but must not wipe records that the check found sound. */
        if (has_sound_record(&checker->found, id, BLOCK_BYTES))
            return -EIO;
        memset(block, 0, sizeof(block));
    }
    cluster_header_encode(&store->env.super, id, cluster_at(&store->clusters, id)->generation,
                          block);
    return device_write(device, block, sizeof(block), offset);
}

static int repair_headers(struct checker *checker)
{
    int err = 0;

    for (size_t i = 0; !err && i < checker->found.bad_headers.count; i++) {
        uint32_t id = checker->found.bad_headers.items[i];

        if (cluster_is_online(&checker->store->clusters, id) &&
            cluster_at(&checker->store->clusters, id)->live)
            err = repair_header(checker, id);
    }
    return err;
}

/* All at once, before any cleaning can use their places again. */
static void drop_damaged_copies(struct checker *checker)
{
    for (size_t i = 0; i < checker->found.damaged.count; i++) {
        struct damaged_copy copy = checker->found.damaged.items[i];
        struct node node;

        if (index_has_place(&checker->store->index, copy.ino, copy.piece, &copy.place, &node))
            tree_drop_copy(&checker->store->tree, &node, copy.piece, &copy.place);
    }
}

/* ---- The tree and the journal ---- */

static void remove_if_lost(void *context, const struct name_entry *name, const char *path)
{
    struct store *store = context;
    struct node node;

    (void)path;
    if (catalog_name_is_current(&store->catalog, name, &node) && tree_is_lost(&store->tree, &node))
        tree_reap(&store->tree, &node, name->parent);
}

/* Goes on until every segment that was there at the start has been dropped. */
static int rewrite_journal(struct store *store, struct background *background)
{
    uint64_t last = store->members.anchor.committed.generation;
    int err = 0;

    for (unsigned round = 0; !err && store->members.anchor.first <= last && round < REWRITE_ROUNDS;
         round++) {
        if (store->journal.compaction.done < last)
            compaction_request(&store->journal);
        background_run(background);
        env_mark_dirty(&store->env);
        err = background_sync(background, false);
        catalog_update_snapshot(&store->catalog);
    }
    return err;
}

int offline_repair(struct checker *checker)
{
    const bool *reported = checker->found.reported;
    int err = repair_headers(checker);

    if (err)
        return err;
    drop_damaged_copies(checker);
    if (reported[PROBLEM_DIRECTORY_COUNT] || reported[PROBLEM_UNREACHABLE])
        err = recovery_audit(checker->store);
    if (err)
        return err;
    walk_names(checker->store, remove_if_lost, checker->store);
    if (reported[PROBLEM_JOURNAL_COPY] || reported[PROBLEM_JOURNAL_LOST] ||
        compaction_is_requested(&checker->store->journal))
        return rewrite_journal(checker->store, &checker->volume->cache.background);
    return 0;
}
