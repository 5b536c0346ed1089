#include "store/commit.h"

#include "store/cleaner.h"

static void list_members(const struct store *store, struct anchor *anchor)
{
    for (unsigned i = 0; i < store->member_count; i++) {
        const struct member *member = &store->members[i];

        if (anchor->members[i].online != member->online)
            anchor->mirrored_from = store->generation + 1;
        anchor->members[i].online = member->online;
        if (member->device)
            anchor->members[i].clusters = member->cluster_count;
    }
}

/* Writes one copy to each device. Returns the set of those that refused it. */
static uint32_t write_anchor_copies(struct store *store, const struct iovec *block, bool second)
{
    struct device_request requests[UCFS_DEVICES_MAX];
    unsigned indexes[UCFS_DEVICES_MAX];
    uint32_t failed = 0;
    size_t count = 0;

    for_each_online (member, store) {
        indexes[count] = member->index;
        requests[count++] = (struct device_request){
            .device = member->device,
            .parts = block,
            .count = 1,
            .offset = anchor_offset(member->super.device_bytes, member->anchor_copy ^ second),
        };
    }
    members_submit(store, requests, count);
    for (size_t i = 0; i < count; i++)
        failed |= requests[i].result ? 1u << indexes[i] : 0;
    return failed;
}

/* One bad sector must not stop commits for good, so a device that takes either copy will do. */
static int write_anchor_twice(struct store *store, const struct iovec *block)
{
    uint32_t first_failed = write_anchor_copies(store, block, false);
    int err = members_flush(store);

    if (err)
        return err;

    uint32_t second_failed = write_anchor_copies(store, block, true);
    for_each_online (member, store) {
        if (first_failed & second_failed & 1u << member->index) {
            member_fail(store, member);
            err = member->online ? -EIO : err;
        } else if (second_failed & 1u << member->index) {
            member->anchor_copy ^= 1;
        }
    }
    return !err && first_failed ? members_flush(store) : err;
}

/* Steps 2 to 5. A device that fails on the way must be listed as offline, so that means again. */
static int publish(struct store *store, struct anchor *anchor)
{
    struct iovec block = {must_alloc_aligned(BLOCK_BYTES, BLOCK_BYTES), BLOCK_BYTES};
    unsigned online = 0;
    int err = 0;

    while (!err && online != members_online(store)) {
        err = members_flush(store);
        if (err)
            break;
        online = members_online(store);
        anchor->sequence = ++store->anchor.sequence;
        anchor->generation = store->generation;
        list_members(store, anchor);
        anchor_encode(&store->super, anchor, block.iov_base);
        err = write_anchor_twice(store, &block);
    }
    free(block.iov_base);
    if (!err) {
        store->anchor = *anchor;
        store->anchor.floor = anchor->sequence;
    }
    return err;
}

int store_stamp(struct store *store, bool closed)
{
    struct anchor anchor = store->anchor;

    anchor.closed = closed;

    int err = publish(store, &anchor);
    return !err && closed ? members_flush(store) : err;
}

static struct segment last_segment(const struct journal *journal)
{
    size_t count = journal->segments.count;

    return count ? journal->segments.items[count - 1] : (struct segment){0};
}

/* Takes the deletes that are waiting, which the caller is about to make durable. */
static uint64_t cut_journal(struct journal *journal)
{
    journal->deletes = 0;
    journal->deleted_at = 0;
    return journal_cut(journal);
}

int store_flush_deletes(struct store *store)
{
    const segment_list *segments = &store->journal.segments;
    struct anchor anchor = store->anchor;
    int err = journal_write(store, cut_journal(&store->journal));

    if (err) {
        store->journal.cut = !store->journal.queued;
        return err;
    }

    /* A failed write may have moved the committed segment to other clusters. */
    size_t at = segment_search(segments, anchor.committed.generation);
    if (at < segments->count && segments->items[at].generation == anchor.committed.generation)
        memcpy(anchor.committed.clusters, segments->items[at].clusters,
               sizeof(anchor.committed.clusters));
    anchor.written = last_segment(&store->journal);
    err = publish(store, &anchor);
    store->counters.delete_flushes++;
    return err;
}

/* How many segments have been restated. A working snapshot also needs those it has not read. */
static size_t droppable_segments(const struct store *store, bool after_snapshot)
{
    const struct journal *journal = &store->journal;
    uint64_t keep = journal->compaction.done + 1;

    if (store->snapshot.status == SNAPSHOT_WORKING)
        keep = MIN(keep, after_snapshot ? store->anchor.committed.generation
                                        : store->snapshot.head.position.generation);
    return segment_search(&journal->segments, keep);
}

bool store_can_trim(const struct store *store)
{
    return droppable_segments(store, false);
}

bool store_trim_awaits_snapshot(const struct store *store)
{
    return droppable_segments(store, true) && !store_can_trim(store);
}

static void free_the_past(struct store *store, size_t emptied, size_t segments)
{
    segment_list *list = &store->journal.segments;

    for (size_t i = 0; i < emptied; i++)
        cluster_free(store, store->emptied.items[i]);
    vector_erase(&store->emptied, 0, emptied);
    for (size_t i = 0; i < segments; i++) {
        for (unsigned copy = 0; copy < JOURNAL_COPIES; copy++) {
            uint32_t id = list->items[i].clusters[copy];

            if (cluster_is_online(store, id) && cluster_at(store, id)->state == STATE_JOURNAL)
                cluster_free(store, id);
        }
    }
    vector_erase(list, 0, segments);
}

static int write_commit(struct store *store, uint64_t last_block)
{
    const segment_list *segments = &store->journal.segments;
    size_t emptied = store->emptied.count;
    size_t dropped = droppable_segments(store, false);
    struct anchor anchor = store->anchor;
    int err = store_write_staged(store, true);

    if (err)
        return err > 0 ? -EAGAIN : err;
    err = journal_write(store, last_block);
    if (err)
        return err;
    ASSERT(dropped < segments->count);
    anchor.first = segments->items[dropped].generation;
    anchor.committed = last_segment(&store->journal);
    anchor.written = anchor.committed;
    err = publish(store, &anchor);
    if (!err)
        free_the_past(store, emptied, dropped);
    return err;
}

int store_commit(struct store *store)
{
    struct journal *journal = &store->journal;
    int64_t changed_at = journal->changed_at;

    journal_append_stale_nodes(store);
    journal->changed_at = 0;

    uint64_t last_block = cut_journal(journal);
    int err = write_commit(store, last_block);
    if (err) {
        journal->changed_at = changed_at | 1;
        journal->cut = !journal->queued; /* or each failure would add a block to be written */
        return err;
    }
    journal->committed_block = last_block;
    store->counters.commits++;
    return 0;
}
