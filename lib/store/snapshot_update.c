/* Feeding the snapshot from the journal. */
#include <stdio.h>
#include <unistd.h>

#include "store/tree.h"

#define BATCH_BYTES (16 * MIB) /* of journal, in one transaction */
#define GROWTH 2               /* LMDB's bytes for each of the journal's, at a first guess */
#define ATTEMPTS 6

/* A database on its way to a commit. */
struct feed {
    struct safe_db *db;
    struct snapshot_head head;
    struct segment target;
    uint64_t target_block;
    uint64_t first; /* where the journal began, as of the target */
};

static struct feed feed_for(const struct store *store, struct safe_db *db,
                            struct snapshot_head head)
{
    return (struct feed){db, head, store->anchor.committed, store->journal.committed_block,
                         store->anchor.first};
}

/* The journal's bytes after `from`, up to `to`. */
static uint64_t bytes_between(const struct store *store, const struct segment *from,
                              const struct segment *to)
{
    const segment_list *segments = &store->journal.segments;
    uint64_t blocks = to->blocks;

    for (size_t at = segment_search(segments, from->generation);
         at < segments->count && segments->items[at].generation < to->generation; at++)
        blocks += segments->items[at].blocks;
    return excess(blocks, from->blocks) * BLOCK_BYTES;
}

uint64_t snapshot_lag(const struct store *store)
{
    return bytes_between(store, &store->snapshot.head.position, &store->anchor.committed);
}

/* 1 with the segment to read after `position` and its first block; 0 at `target`; or -ESTALE. */
static int next_segment(const struct store *store, const struct segment *position,
                        const struct segment *target, struct segment *segment, uint32_t *first)
{
    const segment_list *segments = &store->journal.segments;
    size_t at = segment_search(segments, position->generation);

    if (position->generation == target->generation && position->blocks == target->blocks)
        return 0;
    if (at == segments->count ||
        (position->generation && segments->items[at].generation != position->generation))
        return -ESTALE;
    *first = position->blocks;
    /* If a failed write has moved it since, it is taken again for its place, with no blocks. */
    if (*first == segments->items[at].blocks &&
        memcmp(position->clusters, segments->items[at].clusters, sizeof(position->clusters)) == 0) {
        *first = 0;
        at++;
    }
    if (at == segments->count || segments->items[at].generation > target->generation)
        return -ESTALE;
    *segment = segments->items[at];
    if (segment->generation == target->generation)
        segment->blocks = target->blocks;
    return 1;
}

/* The same, and reads it. */
static int read_next(struct store *store, const struct segment *position,
                     const struct segment *target, struct segment *segment,
                     struct segment_blocks *blocks)
{
    uint32_t first;
    int found = next_segment(store, position, target, segment, &first);

    if (found <= 0)
        return found;
    segment_read(store, segment, first, blocks);
    /* Compaction may have dropped the segment meanwhile, and its clusters been used again. */
    bool dropped = segment->generation < store->journal.segments.items[0].generation;
    if (!dropped && !blocks->unreachable)
        return 1;
    segment_blocks_free(store, blocks);
    return dropped ? -ESTALE : -ENXIO;
}

static int apply_batch(struct store *store, struct feed *feed, struct snapshot_batch *batch,
                       struct snapshot_head *head)
{
    struct segment_blocks blocks;
    struct segment segment;

    for (uint64_t bytes = 0; bytes < BATCH_BYTES;) {
        if (!head->position.generation && store->anchor.first != feed->first)
            return -ESTALE;

        int result = read_next(store, &head->position, &feed->target, &segment, &blocks);

        if (result <= 0)
            return result;
        /* In service RAM knows better than a journal with gaps, and compaction will mend it. */
        bool usable = !blocks.lost || store->snapshot.recovering;
        store_unlock_to_block(store);
        result = usable ? snapshot_batch_add(batch, &segment, &blocks) : -ENODATA;
        store_lock(store);
        bytes += (uint64_t)(blocks.end - blocks.first) * BLOCK_BYTES;
        head->position = segment;
        head->gaps |= blocks.lost > 0;
        segment_blocks_free(store, &blocks);
        if (result)
            return result;
    }
    return 0;
}

static int write_batch(struct store *store, struct feed *feed, size_t growth)
{
    pthread_rwlock_t *mapped = &store->snapshot.mapped;
    struct db_write write = {.db = feed->db, .digest = feed->head.digest};
    struct snapshot_batch batch = {.super = &store->super, .write = &write};
    struct snapshot_head head = feed->head;
    uint64_t first = store->anchor.first;

    store_unlock_to_block(store);
    snapshot_batch_begin(&batch, MIN(MAX(store->config.mem / 8, MIB), 16 * MIB));
    pthread_rwlock_wrlock(mapped);
    int err = db_begin(&write, growth);
    pthread_rwlock_unlock(mapped);
    store_lock(store);
    if (!err)
        err = apply_batch(store, feed, &batch, &head);

    store_unlock_to_block(store);
    err = db_end(&write, err ? err : snapshot_batch_seal(&batch, &head, first));
    snapshot_batch_end(&batch);
    pthread_rwlock_wrlock(mapped);
    err = err ? err : db_remap(feed->db);
    pthread_rwlock_unlock(mapped);
    store_lock(store);
    if (!err)
        feed->head = head;
    return err;
}

static int run_feed(struct store *store, struct feed *feed)
{
    uint64_t total = bytes_between(store, &feed->head.position, &feed->target);
    uint64_t left = total;
    unsigned retries = 0;
    int err;

    do {
        if (store->snapshot.recovering && store->hooks.progress)
            store->hooks.progress(store->hooks.context, total - left, total);
        err = write_batch(store, feed, (MIN(left, BATCH_BYTES) * GROWTH + 64 * KIB) << retries);
        if (err == -E2BIG && ++retries < ATTEMPTS)
            err = 0;
        left = bytes_between(store, &feed->head.position, &feed->target);
    } while (!err && left);
    if (!err && store->snapshot.recovering && store->hooks.progress)
        store->hooks.progress(store->hooks.context, total, total);
    return err;
}

static void adopt(struct store *store, const struct feed *feed)
{
    store->snapshot.head = feed->head;
    store->snapshot.block = feed->target_block;
    store->counters.snapshots++;
    catalog_prune(store, feed->target_block);
}

/* Built beside the old one, which goes on serving names until the new one is whole. */
static int build_anew(struct store *store, struct feed *feed, const char *path)
{
    store_unlock_to_block(store);
    int err = state_directory_lock(store);
    if (!err) {
        unlink(path);
        err = db_open(feed->db, path, store->super.seed, true);
    }
    store_lock(store);
    *feed = feed_for(store, feed->db, (struct snapshot_head){0});
    return err ? err : run_feed(store, feed);
}

int snapshot_rebuild(struct store *store)
{
    struct snapshot *snapshot = &store->snapshot;
    struct safe_db db = {0};
    struct feed feed = {.db = &db};
    char path[PATH_MAX];
    char final_path[PATH_MAX];

    snapshot_path(snapshot, ".new", path);
    snapshot_path(snapshot, "", final_path);

    int err = build_anew(store, &feed, path);
    store_unlock_to_block(store);
    if (!err && rename(path, final_path))
        err = -errno;
    if (err && db.env)
        unlink(path);
    pthread_rwlock_wrlock(&snapshot->mapped);
    db_close(err ? &db : &snapshot->db);
    if (!err)
        snapshot->db = db;
    pthread_rwlock_unlock(&snapshot->mapped);
    store_lock(store);
    if (!err) {
        snapshot->status = SNAPSHOT_WORKING;
        adopt(store, &feed);
    }
    return err;
}

static int recall_name(void *context, const struct entry *entry)
{
    struct store *store = context;
    struct node node;

    /* As of the newest block: a snapshot of an earlier commit may lack this use of the name. */
    if (entry->type == ENTRY_NAME && tree_name_is_current(store, &entry->name, &node))
        catalog_add(&store->catalog, &entry->name, store->journal.begun_block);
    return 0;
}

/* With nowhere to keep a snapshot, the names come back from the journal and stay in RAM. */
static void recall_names(struct store *store)
{
    struct segment_blocks blocks;
    struct segment segment;
    int found;

    do {
        struct segment position = {0};
        struct segment target = store->anchor.committed;

        while ((found = read_next(store, &position, &target, &segment, &blocks)) > 0) {
            segment_visit(&store->super, &blocks, recall_name, store);
            segment_blocks_free(store, &blocks);
            position = segment;
        }
    } while (found == -ESTALE);
    store->snapshot.status = SNAPSHOT_ABSENT;
    store->snapshot.head = (struct snapshot_head){0};
    store->catalog.epoch++;
}

static void advance(struct store *store)
{
    struct snapshot *snapshot = &store->snapshot;
    struct feed feed = feed_for(store, &snapshot->db, snapshot->head);

    if (!snapshot_lag(store))
        return;

    int err = run_feed(store, &feed);
    if (!err) {
        adopt(store, &feed);
        return;
    }
    /* If the journal is at fault, the names that the snapshot has are all the more precious. */
    bool sound = err == -ENXIO || err == -ENODATA || err == -ESTALE;
    snapshot_complain(store, err, "rebuilding it from the device");
    if (snapshot->status == SNAPSHOT_WORKING)
        snapshot->status = sound ? SNAPSHOT_FROZEN : SNAPSHOT_BROKEN;
}

static void replace(struct store *store)
{
    struct snapshot *snapshot = &store->snapshot;
    bool broken = snapshot->status == SNAPSHOT_BROKEN;

    if (broken)
        snapshot_discard(store);

    int err = store->config.read_only ? -EROFS : snapshot_rebuild(store);
    if (err)
        snapshot_complain(store, err, "going on without it, with names kept in RAM");
    if (err && broken)
        recall_names(store);
    store->counters.rebuilds += broken;
}

void snapshot_update(struct store *store)
{
    struct snapshot *snapshot = &store->snapshot;

    store_unlock_to_block(store);
    pthread_mutex_lock(&snapshot->updating);
    store_lock(store);
    if (snapshot->status == SNAPSHOT_WORKING)
        advance(store);
    if (snapshot->status != SNAPSHOT_WORKING)
        replace(store);
    snapshot->taken_at = store_steady_time(store);
    pthread_mutex_unlock(&snapshot->updating);
}
