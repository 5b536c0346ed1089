/* The order of recovery. */
#include "store/recovery/private.h"

/*
 * A crash forgets the numbers given out since the last anchor. Each mount leaps past them, so that
 * nothing written in a history that was abandoned can be taken for part of this one.
 */
#define GENERATION_LEAP (1ULL << 32)
#define SEQUENCE_LEAP 1024

static void claim_journal_clusters(struct store *store)
{
    const segment_list *segments = &store->journal.segments;

    for (size_t i = 0; i < segments->count; i++)
        for (unsigned copy = 0; copy < JOURNAL_COPIES; copy++)
            cluster_claim_for_journal(&store->clusters, segments->items[i].clusters[copy]);
}

/* A device that joins again may well be another, without the old one's bad spots. */
static void unretire_if_stale(struct store *store, const struct member *member)
{
    for (uint32_t number = 0; member->stale && number < member->cluster_count; number++) {
        uint32_t id = cluster_id(member->index, number);

        if (cluster_at(&store->clusters, id)->flags & CLUSTER_RETIRED) {
            cluster_unretire(&store->clusters, id);
            journal_log_cluster(&store->journal, id);
        }
    }
}

/* From the index as the replays leave it. */
static void count(struct store *store)
{
    index_link_all(&store->index);
    claim_journal_clusters(store);
    tree_load(&store->tree);
    for (unsigned i = 0; i < store->members.count; i++)
        unretire_if_stale(store, &store->members.each[i]);
    clusters_count_free(&store->clusters);
}

/* Returns whether the result must be committed before anything else happens. */
static bool load(struct store *store)
{
    bool whole = recovery_replay(store);

    shadow_begin(&store->env.shadow, &store->members.anchor.committed);
    count(store);

    /* Once a stale device has joined, only a full commit may write an anchor. */
    bool joined = !store->env.config.read_only && members_join_stale(&store->members);
    bool rooted = tree_make_root(&store->tree);
    clusters_restore_heat(&store->clusters);
    if (!whole || (rooted && store->index.count > 1))
        recovery_audit(store); /* it fails only by an outage, which the caller looks for */
    recovery_redo_deletes(store);
    return joined || rooted || !whole;
}

/* Nothing may be committed yet, so a stale device stays out until the next mount. */
static void take_over(struct takeover *takeover)
{
    struct store *store = takeover->store;
    bool whole = recovery_replay(store);

    takeover_replay(takeover);
    /* With part of the journal unread, nothing may be written to the shadow or freed in it. */
    if (store->members.outages) {
        map_clear(&takeover->vacated);
        return;
    }
    shadow_begin(&store->env.shadow, NULL);
    count(store);
    takeover_finish(takeover);
    clusters_restore_heat(&store->clusters);
    if (!whole)
        recovery_audit(store);
}

static int survey_shadow(struct takeover *takeover, struct ucfs_error *error)
{
    struct env *env = &takeover->store->env;
    struct members *members = &takeover->store->members;
    int err = members_inherit_failures(members)
                  ? shadow_survey(&env->shadow, &env->super, &members->anchor, &takeover->range)
                  : -ESTALE;

    return err ? FAIL(error, err, "the changes since the last commit %s; mount the volume again",
                      err == -ESTALE ? "were not kept, or do not fit the devices" : "are damaged")
               : 0;
}

static int recover(struct store *store, struct ucfs_error *error)
{
    const struct anchor *anchor = &store->members.anchor;
    bool writable = !store->env.config.read_only;
    bool inherits = store->env.shadow.inherited_end;
    struct takeover takeover = {.store = store};
    int err = snapshot_locate(&store->snapshot, error);

    if (!err && inherits)
        err = survey_shadow(&takeover, error);
    if (err)
        return err;
    clusters_set_generation(&store->clusters,
                            anchor->generation + GENERATION_LEAP + random_u64() % GENERATION_LEAP);
    members_skip_sequences(&store->members, SEQUENCE_LEAP);
    /* First of all: after a kill, the anchor that was read may not be durable yet. */
    err = writable ? store_rewrite_anchor(store, false) : 0;
    if (!err && inherits)
        take_over(&takeover);

    bool must_commit = !err && !inherits && load(store) && writable;
    /* What could not be read then may be there all the same, and must not be written off. */
    if (store->members.outages)
        return FAIL(error, -EIO, "I/O error reading the volume's journal; check its devices");
    if (must_commit) {
        journal_log_node_later(&store->journal, UCFS_ROOT);
        err = store_commit(store);
    }
    if (err)
        return FAIL(error, err, "cannot write to the volume: %s; check its devices, or use ro",
                    strerror(-err));
    if (!store->env.counters.rebuilds && store->snapshot.status == SNAPSHOT_ABSENT && writable)
        catalog_update_snapshot(&store->catalog); /* a new volume's first */
    if (anchor->first < anchor->mirrored_from)
        compaction_request(&store->journal);
    snapshot_note_recovered(&store->snapshot);
    return 0;
}

int recovery_open(struct store *store, struct device **devices, size_t count,
                  struct ucfs_error *error)
{
    int err = members_assemble(&store->members, devices, count, error);

    if (err)
        return err;
    clusters_reset(&store->clusters);
    env_lock(&store->env);
    write_lock(&store->env);
    err = recover(store, error);
    write_unlock(&store->env);
    env_unlock(&store->env);
    return err;
}
