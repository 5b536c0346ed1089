/* The passes that read clusters: both copies of the journal, and every live record. */
#include "offline/checker.h"

/* Bad blocks come back as zeros. members_read() would give up on the device after a few. */
static void read_or_zero(struct store *store, uint32_t id, uint8_t *bytes, size_t size)
{
    struct device *device = member_of(&store->members, id)->device;
    uint64_t start = cluster_offset(&store->env.super, id);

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
static bool check_copy(struct checker *checker, const struct segment *segment, uint32_t id,
                       uint8_t *bytes)
{
    uint32_t damaged = 0;

    if (!cluster_is_online(&checker->store->clusters, id))
        return false;
    read_or_zero(checker->store, id, bytes, (size_t)segment->blocks * BLOCK_BYTES);
    for (uint32_t i = 0; i < segment->blocks; i++)
        damaged += !block_is_whole(&checker->store->env.super, bytes + (size_t)i * BLOCK_BYTES,
                                   segment->generation, i);
    if (damaged)
        checker_report(checker, &(struct problem){.kind = PROBLEM_JOURNAL_COPY,
                                                  .count = damaged,
                                                  .blocks = segment->blocks,
                                                  .cluster = id});
    return !damaged;
}

static void check_segment(struct checker *checker, const struct segment *segment, uint8_t *bytes)
{
    struct segment_blocks merged;
    bool any_whole = false;

    for (unsigned copy = 0; copy < JOURNAL_COPIES; copy++)
        any_whole |= check_copy(checker, segment, segment->clusters[copy], bytes);
    if (any_whole)
        return;
    segment_read(&checker->store->journal, segment, 0, &merged);
    segment_blocks_free(&checker->store->journal, &merged);
    if (merged.lost)
        checker_report(checker, &(struct problem){.kind = PROBLEM_JOURNAL_LOST,
                                                  .count = merged.lost,
                                                  .blocks = segment->blocks,
                                                  .segment = segment->generation});
}

void offline_check_journal(struct checker *checker)
{
    const segment_list *segments = &checker->store->journal.segments;
    uint8_t *bytes = must_alloc_aligned(checker->store->env.super.cluster_size, BLOCK_BYTES);

    for (size_t i = 0; i < segments->count; i++) {
        check_segment(checker, &segments->items[i], bytes);
        checker_progress(checker, STAGE_JOURNAL, i + 1, segments->count);
    }
    free(bytes);
}

/* ---- Records ---- */

static bool header_is_right(struct store *store, uint32_t id, const uint8_t *bytes)
{
    struct cluster_header header;

    return cluster_header_decode(&store->env.super, bytes, &header) && header.id == id &&
           header.generation == cluster_at(&store->clusters, id)->generation;
}

/* Adds up the records that a read would accept, and notes them in `sound` unless that is NULL. */
static uint32_t sound_bytes(struct store *store, uint32_t id, const uint8_t *bytes,
                            struct map *sound)
{
    struct cluster_view view = {.id = id,
                                .generation = cluster_at(&store->clusters, id)->generation,
                                .span = {0, store->env.super.cluster_size},
                                .bytes = bytes};
    struct live_record live;
    uint32_t total = 0;

    while (reader_next(&store->records, &view, &live)) {
        total += live.place.length;
        if (sound)
            map_set_number(sound, key_pair(id, live.place.slot), true);
    }
    return total;
}

static void check_cluster(struct checker *checker, uint32_t id, uint8_t *bytes)
{
    struct store *store = checker->store;

    read_or_zero(store, id, bytes, store->env.super.cluster_size);

    uint32_t sound = sound_bytes(store, id, bytes, NULL);
    if (sound != cluster_at(&store->clusters, id)->live) {
        map_set_number(&checker->found.damaged_clusters, id, true);
        sound_bytes(store, id, bytes, &checker->found.sound_records);
    }
    /* A cluster with nothing left in it will be freed, header and all. */
    if (sound && !header_is_right(store, id, bytes)) {
        checker_report(checker, &(struct problem){.kind = PROBLEM_CLUSTER_HEADER, .cluster = id});
        *vector_push(&checker->found.bad_headers) = id;
    }
}

void offline_check_records(struct checker *checker)
{
    struct store *store = checker->store;
    uint8_t *bytes = must_alloc_aligned(store->env.super.cluster_size, BLOCK_BYTES);
    uint64_t done = 0, total = 0;

    for_each_table (table, &store->clusters)
        total += table->live_bytes;
    for_each_table (table, &store->clusters) {
        for (uint32_t number = 0; number < table->count; number++) {
            if (!table->clusters[number].live)
                continue;
            check_cluster(checker, cluster_id(table->device, number), bytes);
            done += table->clusters[number].live;
            checker_progress(checker, STAGE_RECORDS, done, total);
        }
    }
    free(bytes);
}
