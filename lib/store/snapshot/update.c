/* Feeding the snapshot from the journal. */
#include <stdio.h>
#include <unistd.h>

#include "store/snapshot/private.h"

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
    bool recovering;
};

/* Aims it at the last commit. */
static void set_target(const struct snapshot *snapshot, struct feed *feed)
{
    feed->target = snapshot->members->anchor.committed;
    feed->target_block = snapshot->journal->committed_block;
    feed->first = snapshot->members->anchor.first;
}

uint64_t snapshot_lag(const struct snapshot *snapshot)
{
    return journal_bytes_between(snapshot->journal, &snapshot->head.position,
                                 &snapshot->members->anchor.committed);
}

static int apply_batch(struct snapshot *snapshot, struct feed *feed, struct snapshot_batch *batch,
                       struct snapshot_head *head)
{
    struct segment_blocks blocks;
    struct segment segment;

    for (uint64_t bytes = 0; bytes < BATCH_BYTES;) {
        if (!head->position.generation && snapshot->members->anchor.first != feed->first)
            return -ESTALE;

        int result =
            segment_read_next(snapshot->journal, &head->position, &feed->target, &segment, &blocks);

        if (result <= 0)
            return result;
        /* In service RAM knows better than a journal with gaps, and compaction will mend it. */
        bool usable = !blocks.lost || feed->recovering;
        env_unlock_to_block(snapshot->env);
        result = usable ? snapshot_batch_add(batch, &segment, &blocks) : -ENODATA;
        env_lock(snapshot->env);
        bytes += (uint64_t)(blocks.end - blocks.first) * BLOCK_BYTES;
        head->position = segment;
        head->gaps |= blocks.lost > 0;
        segment_blocks_free(snapshot->journal, &blocks);
        if (result)
            return result;
    }
    return 0;
}

static int write_batch(struct snapshot *snapshot, struct feed *feed, size_t growth)
{
    pthread_rwlock_t *mapped = &snapshot->mapped;
    struct db_write write = {.db = feed->db, .digest = feed->head.digest};
    struct snapshot_batch batch = {.super = &snapshot->env->super, .write = &write};
    struct snapshot_head head = feed->head;
    uint64_t first = snapshot->members->anchor.first;

    env_unlock_to_block(snapshot->env);
    snapshot_batch_begin(&batch, MIN(MAX(snapshot->env->config.mem / 8, MIB), 16 * MIB));
    pthread_rwlock_wrlock(mapped);
    int err = db_begin(&write, growth);
    pthread_rwlock_unlock(mapped);
    env_lock(snapshot->env);
    if (!err)
        err = apply_batch(snapshot, feed, &batch, &head);

    env_unlock_to_block(snapshot->env);
    err = db_end(&write, err ? err : snapshot_batch_seal(&batch, &head, first));
    snapshot_batch_end(&batch);
    pthread_rwlock_wrlock(mapped);
    err = err ? err : db_remap(feed->db);
    pthread_rwlock_unlock(mapped);
    env_lock(snapshot->env);
    if (!err)
        feed->head = head;
    return err;
}

static int run_feed(struct snapshot *snapshot, struct feed *feed)
{
    uint64_t total = journal_bytes_between(snapshot->journal, &feed->head.position, &feed->target);
    uint64_t left = total;
    unsigned retries = 0;
    int err;

    do {
        if (feed->recovering && snapshot->env->hooks.progress)
            snapshot->env->hooks.progress(snapshot->env->hooks.context, total - left, total);
        err = write_batch(snapshot, feed, (MIN(left, BATCH_BYTES) * GROWTH + 64 * KIB) << retries);
        if (err == -E2BIG && ++retries < ATTEMPTS)
            err = 0;
        left = journal_bytes_between(snapshot->journal, &feed->head.position, &feed->target);
    } while (!err && left);
    if (!err && feed->recovering && snapshot->env->hooks.progress)
        snapshot->env->hooks.progress(snapshot->env->hooks.context, total, total);
    return err;
}

static void adopt(struct snapshot *snapshot, const struct feed *feed)
{
    snapshot->head = feed->head;
    snapshot->block = feed->target_block;
    snapshot->env->counters.snapshots++;
    snapshot->epoch++;
}

/* Built beside the old one, which goes on serving names until the new one is whole. */
static int build_anew(struct snapshot *snapshot, struct feed *feed, const char *path)
{
    env_unlock_to_block(snapshot->env);
    int err = state_directory_lock(snapshot);
    if (!err) {
        unlink(path);
        err = db_open(feed->db, path, snapshot->env->super.seed, true);
    }
    env_lock(snapshot->env);
    set_target(snapshot, feed);
    return err ? err : run_feed(snapshot, feed);
}

int snapshot_rebuild(struct snapshot *snapshot, bool recovering)
{
    struct safe_db db = {0};
    struct feed feed = {.db = &db, .recovering = recovering};
    char path[PATH_MAX];
    char final_path[PATH_MAX];

    snapshot_path(snapshot, ".new", path);
    snapshot_path(snapshot, "", final_path);

    int err = build_anew(snapshot, &feed, path);
    env_unlock_to_block(snapshot->env);
    if (!err && rename(path, final_path))
        err = -errno;
    if (err && db.env)
        unlink(path);
    pthread_rwlock_wrlock(&snapshot->mapped);
    db_close(err ? &db : &snapshot->db);
    if (!err)
        snapshot->db = db;
    pthread_rwlock_unlock(&snapshot->mapped);
    env_lock(snapshot->env);
    if (!err) {
        snapshot->status = SNAPSHOT_WORKING;
        adopt(snapshot, &feed);
    }
    return err;
}

bool snapshot_advance(struct snapshot *snapshot)
{
    struct feed feed = {.db = &snapshot->db, .head = snapshot->head};

    if (!snapshot_lag(snapshot))
        return false;
    set_target(snapshot, &feed);

    int err = run_feed(snapshot, &feed);
    if (!err) {
        adopt(snapshot, &feed);
        return true;
    }
    /* If the journal is at fault, the snapshot may be all that has some of the names. */
    bool sound = err == -ENXIO || err == -ENODATA || err == -ESTALE;
    snapshot_report_failure(snapshot, err, "rebuilding it from the device");
    if (snapshot->status == SNAPSHOT_WORKING)
        snapshot->status = sound ? SNAPSHOT_FROZEN : SNAPSHOT_BROKEN;
    return false;
}

void snapshot_discard(struct snapshot *snapshot)
{
    char path[PATH_MAX];

    snapshot_path(snapshot, "", path);
    snapshot->epoch++;
    env_unlock_to_block(snapshot->env);
    pthread_rwlock_wrlock(&snapshot->mapped);
    db_close(&snapshot->db);
    pthread_rwlock_unlock(&snapshot->mapped);
    if (!snapshot->env->config.read_only)
        unlink(path);
    env_lock(snapshot->env);
}

void snapshot_forget(struct snapshot *snapshot)
{
    snapshot->status = SNAPSHOT_ABSENT;
    snapshot->head = (struct snapshot_head){0};
    snapshot->epoch++;
}

void snapshot_note_recovered(struct snapshot *snapshot)
{
    snapshot->head.gaps = false;
    snapshot->taken_at = env_steady_time(snapshot->env);
}

void snapshot_begin_update(struct snapshot *snapshot)
{
    env_unlock_to_block(snapshot->env);
    pthread_mutex_lock(&snapshot->updating);
    env_lock(snapshot->env);
}

void snapshot_end_update(struct snapshot *snapshot)
{
    snapshot->taken_at = env_steady_time(snapshot->env);
    pthread_mutex_unlock(&snapshot->updating);
}
