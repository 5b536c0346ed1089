/* The passes that read clusters: both copies of the journal, and every live record. */
#include <inttypes.h>

#include "check.h"
#include "store/reader.h"

/* Bad blocks come back as zeros. member_read() would give up on the device after a few. */
static void read_what_there_is(struct store *store, uint32_t id, uint8_t *bytes, size_t size)
{
    struct device *device = member_of(store, id)->device;
    uint64_t start = cluster_offset(&store->super, id);

    if (device->ops->read(device, bytes, size, start) == 0)
        return;
    for (size_t at = 0; at < size; at += BLOCK_BYTES)
        if (device->ops->read(device, bytes + at, BLOCK_BYTES, start + at))
            memset(bytes + at, 0, BLOCK_BYTES);
}

/* ---- The journal ---- */

static bool block_is_whole(const struct superblock *super, const uint8_t *block,
                           uint64_t generation, uint32_t index)
{
    struct journal_block header;
    struct entry entry;

    if (!journal_block_decode(super, block, &header) || header.generation != generation ||
        header.index != index)
        return false;

    struct source in = source_of(block + JOURNAL_HEADER_BYTES, header.length);
    while (source_left(&in) && entry_get(&in, super, &entry))
        continue;
    return !in.bad;
}

/* Returns whether that copy is all there. */
static bool check_copy(struct check *check, const struct segment *segment, uint32_t id,
                       uint8_t *bytes)
{
    uint32_t damaged = 0;

    if (!cluster_is_online(check->store, id))
        return false;
    read_what_there_is(check->store, id, bytes, (size_t)segment->blocks * BLOCK_BYTES);
    for (uint32_t i = 0; i < segment->blocks; i++)
        damaged += !block_is_whole(&check->store->super, bytes + (size_t)i * BLOCK_BYTES,
                                   segment->generation, i);
    if (damaged)
        problem(check, PROBLEM_JOURNAL_COPY, "%u of %u blocks in cluster %u:%u", damaged,
                segment->blocks, cluster_device(id), cluster_number(id));
    return !damaged;
}

static void check_segment(struct check *check, const struct segment *segment, uint8_t *bytes)
{
    struct segment_blocks mended;
    bool any_whole = false;

    for (unsigned copy = 0; copy < JOURNAL_COPIES; copy++)
        any_whole |= check_copy(check, segment, segment->clusters[copy], bytes);
    if (any_whole)
        return;
    segment_read(check->store, segment, 0, &mended);
    segment_blocks_free(check->store, &mended);
    if (mended.lost)
        problem(check, PROBLEM_JOURNAL_LOST, "%u of %u blocks in segment %" PRIu64, mended.lost,
                segment->blocks, segment->generation);
}

void check_journal(struct check *check)
{
    const segment_list *segments = &check->store->journal.segments;
    uint8_t *bytes = must_alloc_aligned(check->store->super.cluster_size, BLOCK_BYTES);

    for (size_t i = 0; i < segments->count; i++) {
        check_segment(check, &segments->items[i], bytes);
        progress(check, "journal", i + 1, segments->count);
    }
    free(bytes);
}

/* ---- Records ---- */

static bool header_is_right(struct store *store, uint32_t id, const uint8_t *bytes)
{
    struct cluster_header header;

    return cluster_header_decode(&store->super, bytes, &header) && header.id == id &&
           header.generation == cluster_at(store, id)->generation;
}

/* Adds up the records that a read would accept, and notes them in `sound` unless that is NULL. */
static uint32_t sound_bytes(struct store *store, uint32_t id, const uint8_t *bytes,
                            struct map *sound)
{
    struct excerpt excerpt = {.id = id,
                              .generation = cluster_at(store, id)->generation,
                              .span = {0, store->super.cluster_size},
                              .bytes = bytes};
    struct live_record live;
    uint32_t total = 0;

    while (excerpt_next(store, &excerpt, &live)) {
        total += live.place.length;
        if (sound)
            map_set_number(sound, key_pair(id, live.place.slot), true);
    }
    return total;
}

static void check_cluster(struct check *check, uint32_t id, uint8_t *bytes)
{
    struct store *store = check->store;

    read_what_there_is(store, id, bytes, store->super.cluster_size);

    uint32_t sound = sound_bytes(store, id, bytes, NULL);
    if (sound != cluster_at(store, id)->live) {
        map_set_number(&check->found.suspects, id, true);
        sound_bytes(store, id, bytes, &check->found.sound);
    }
    /* A cluster with nothing left in it will be freed, header and all. */
    if (sound && !header_is_right(store, id, bytes)) {
        problem(check, PROBLEM_CLUSTER_HEADER, "cluster %u:%u", cluster_device(id),
                cluster_number(id));
        *vector_push(&check->found.bad_headers) = id;
    }
}

void check_records(struct check *check)
{
    struct store *store = check->store;
    uint8_t *bytes = must_alloc_aligned(store->super.cluster_size, BLOCK_BYTES);
    uint64_t done = 0, total = 0;

    for_each_online (member, store)
        total += member->live_bytes;
    for_each_online (member, store) {
        for (uint32_t number = 0; number < member->cluster_count; number++) {
            if (!member->clusters[number].live)
                continue;
            check_cluster(check, cluster_id(member->index, number), bytes);
            done += member->clusters[number].live;
            progress(check, "clusters", done, total);
        }
    }
    free(bytes);
}
