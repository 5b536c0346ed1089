/* Acts on what the check found. */
#include "check.h"
#include "store/reader.h"
#include "store/recover.h"
#include "store/tree.h"

#define RENEWAL_ROUNDS 8 /* three do it: restate, snapshot, trim */

/* ---- Labels ---- */

/* Only damaged copies are written, so a cut costs nothing. */
static int repair_label(const struct roster *roster, const struct seat *seat)
{
    const struct label *label = &seat->label;
    const struct anchor *anchor = label->anchor.sequence ? &label->anchor : &roster->anchor;
    int err = 0;

    for (unsigned copy = 0; !err && copy < 2; copy++) {
        if (!label->super_sound[copy])
            err = label_write_super(seat->device, &label->super, copy);
        if (!err && !label->anchor_sound[copy])
            err = label_write_anchor(seat->device, &label->super, anchor, copy);
    }
    return err ? err : seat->device->ops->flush(seat->device);
}

static int repair_labels(struct roster *roster, struct ucfs_error *error)
{
    for (const struct seat *seat = roster->seats;
         seat < roster->seats + roster->anchor.member_count; seat++) {
        int err = seat->device ? repair_label(roster, seat) : 0;

        if (err)
            return FAIL(error, err, "cannot write to %s: %s; check the device", seat->device->path,
                        strerror(-err));
    }
    return 0;
}

/* ---- Clusters ---- */

static bool has_sound_record(const struct findings *found, uint32_t id, uint32_t before)
{
    for (uint32_t slot = 0; slot < before / RECORD_ALIGN; slot++)
        if (map_get_number(&found->sound, key_pair(id, slot)))
            return true;
    return !map_get_number(&found->suspects, id);
}

/* In place: the rest of the block is written back as it was, so a torn write changes nothing. */
static int repair_header(struct check *check, uint32_t id)
{
    struct store *store = check->store;
    struct device *device = member_of(store, id)->device;
    uint64_t offset = cluster_offset(&store->super, id);
    _Alignas(BLOCK_BYTES) uint8_t block[BLOCK_BYTES];

    if (device->ops->read(device, block, sizeof(block), offset)) {
        /* Writing cures a bad sector, but must not wipe records that the check found sound. */
        if (has_sound_record(&check->found, id, BLOCK_BYTES))
            return -EIO;
        memset(block, 0, sizeof(block));
    }
    cluster_header_encode(&store->super, id, cluster_at(store, id)->generation, block);
    return device_write(device, block, sizeof(block), offset);
}

static int repair_headers(struct check *check)
{
    int err = 0;

    for (size_t i = 0; !err && i < check->found.bad_headers.count; i++) {
        uint32_t id = check->found.bad_headers.items[i];

        if (cluster_is_online(check->store, id) && cluster_at(check->store, id)->live)
            err = repair_header(check, id);
    }
    return err;
}

/* All at once, before any cleaning can use their places again. */
static void drop_damaged_copies(struct check *check)
{
    for (size_t i = 0; i < check->found.damaged.count; i++) {
        struct damaged_copy copy = check->found.damaged.items[i];
        struct node node;

        if (place_is_current(check->store, copy.ino, copy.piece, &copy.place, &node))
            tree_drop_copy(check->store, &node, copy.piece, &copy.place);
    }
}

/* ---- The tree and the journal ---- */

static void reap_if_lost(void *store, const struct name_entry *name, const char *path)
{
    struct node node;

    (void)path;
    if (tree_name_is_current(store, name, &node) && tree_is_lost(store, &node))
        tree_reap(store, &node, name->parent);
}

/* Goes on until every segment that was there at the start has been dropped. */
static int renew_journal(struct cache *cache)
{
    struct store *store = &cache->store;
    uint64_t last = store->anchor.committed.generation;
    int err = 0;

    for (unsigned round = 0; !err && store->anchor.first <= last && round < RENEWAL_ROUNDS;
         round++) {
        store->journal.compaction.wanted |= store->journal.compaction.done < last;
        upkeep_run(cache);
        journal_touch(store);
        err = upkeep_sync(cache, false);
        snapshot_update(store);
    }
    return err;
}

static int repair_volume(struct check *check)
{
    const uint64_t *counts = check->found.counts;
    int err = repair_headers(check);

    if (err)
        return err;
    drop_damaged_copies(check);
    if (counts[PROBLEM_DIRECTORY_COUNT] || counts[PROBLEM_UNREACHABLE])
        store_audit(check->store);
    tree_walk(check->store, reap_if_lost, check->store);
    if (counts[PROBLEM_JOURNAL_COPY] || counts[PROBLEM_JOURNAL_LOST] ||
        check->store->journal.compaction.wanted)
        return renew_journal(&check->volume->cache);
    return 0;
}

int repair(struct check *check, struct ucfs_error *error)
{
    const struct findings *found = &check->found;
    bool distrust = found->counts[PROBLEM_SNAPSHOT_DIFFERS];
    int err = repair_labels(&check->roster, error);

    if (err || found->total == found->counts[PROBLEM_SUPERBLOCK] + found->counts[PROBLEM_ANCHOR])
        return err;
    err = check_open(check, OPEN_WRITABLE | (distrust ? OPEN_WITHOUT_SNAPSHOT : 0), error);
    if (err)
        return err;
    err = repair_volume(check);

    int closing = check_close(check);
    if (err || closing)
        return FAIL(error, -EIO, "the repair failed: %s; check the devices, and see -v",
                    strerror(err ? -err : -closing));
    return 0;
}
