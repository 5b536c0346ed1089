/* Reading the journal back, round whatever damage it has. */
#include <inttypes.h>

#include "store/store.h"

#define STRIKES_MAX 3

static bool block_is_sound(const struct store *store, const struct segment *segment, uint32_t index,
                           const uint8_t *block, struct journal_block *header)
{
    return journal_block_decode(&store->super, block, header) &&
           header->generation == segment->generation && header->index == index;
}

static int read_copy(struct store *store, uint32_t id, uint32_t first, uint32_t count,
                     uint8_t *bytes)
{
    if (!cluster_is_online(store, id))
        return -EIO;
    return member_read(store, member_of(store, id), bytes, (size_t)count * BLOCK_BYTES,
                       cluster_offset(&store->super, id) + (uint64_t)first * BLOCK_BYTES);
}

/* Reads one block on its own, from whichever copy has it. */
static bool read_block(struct store *store, const struct segment *segment, uint32_t index,
                       uint8_t *block, struct journal_block *header)
{
    for (unsigned copy = JOURNAL_COPIES; copy--;)
        if (read_copy(store, segment->clusters[copy], index, 1, block) == 0 &&
            block_is_sound(store, segment, index, block, header))
            return true;
    return false;
}

static void note_damage(struct store *store, const struct segment *segment, uint32_t mended,
                        uint32_t lost)
{
    if (!mended && !lost)
        return;
    report(&store->hooks, lost ? LOG_ERR : LOG_WARNING,
           "journal segment %" PRIu64 " is damaged: %u blocks read from the other copy, %u lost",
           segment->generation, mended, lost);
    store->counters.checksum_errors += mended + lost;
    store->journal.compaction.wanted |= segment->generation > store->journal.compaction.last;
}

void segment_read(struct store *store, const struct segment *segment, uint32_t first,
                  struct segment_blocks *blocks)
{
    uint32_t count = excess(segment->blocks, first);
    size_t size = (size_t)count * BLOCK_BYTES;
    uint32_t mended = 0;

    *blocks = (struct segment_blocks){.first = first, .end = first + count};
    if (!count)
        return;
    blocks->bytes = must_alloc_aligned(size, BLOCK_BYTES);
    if (read_copy(store, segment->clusters[0], first, count, blocks->bytes) &&
        read_copy(store, segment->clusters[1], first, count, blocks->bytes))
        memset(blocks->bytes, 0, size);
    for (uint32_t i = 0; i < count; i++) {
        uint8_t *block = blocks->bytes + (size_t)i * BLOCK_BYTES;
        struct journal_block header;

        if (block_is_sound(store, segment, first + i, block, &header))
            continue;
        if (read_block(store, segment, first + i, block, &header)) {
            mended++;
        } else {
            memset(block, 0, BLOCK_BYTES);
            blocks->lost++;
        }
    }
    note_damage(store, segment, mended, blocks->lost);
}

void segment_blocks_free(struct segment_blocks *blocks)
{
    free(blocks->bytes);
    blocks->bytes = NULL;
}

int segment_visit(const struct superblock *super, const struct segment_blocks *blocks,
                  int (*visit)(void *context, const struct entry *entry), void *context)
{
    int stop = 0;

    for (uint32_t i = 0; !stop && i < blocks->end - blocks->first; i++) {
        const uint8_t *block = blocks->bytes + (size_t)i * BLOCK_BYTES;
        struct journal_block header;
        struct entry entry;

        if (!journal_block_decode(super, block, &header))
            continue;

        struct source in = source_of(block + JOURNAL_HEADER_BYTES, header.length);
        while (!stop && source_left(&in) && entry_get(&in, super, &entry))
            stop = visit(context, &entry);
    }
    return stop;
}

/* Every block names the segment before, so any one that is sound will do. */
static bool find_previous(struct store *store, struct segment *segment)
{
    uint8_t *block = must_alloc_aligned(BLOCK_BYTES, BLOCK_BYTES);
    struct journal_block header;
    bool found = false;

    for (uint32_t i = 0; !found && i < segment->blocks * STRIKES_MAX; i++)
        found = read_block(store, segment, i % segment->blocks, block, &header);
    free(block);
    if (found)
        *segment = header.previous;
    return found;
}

static int by_generation(const void *a, const void *b)
{
    uint64_t first = ((const struct segment *)a)->generation;
    uint64_t second = ((const struct segment *)b)->generation;

    return (first > second) - (first < second);
}

bool segment_chain(struct store *store, const struct segment *end, uint64_t oldest,
                   segment_list *list)
{
    struct segment segment = *end;
    bool whole = true;

    while (whole && segment.generation) {
        *vector_push(list) = segment;
        if (segment.generation <= oldest)
            break;
        whole = find_previous(store, &segment);
    }
    vector_sort(list, by_generation);
    return whole;
}

bool segment_worth_retrying(const struct segment_blocks *blocks, unsigned *strikes)
{
    *strikes = blocks->lost && *strikes < STRIKES_MAX ? *strikes + 1 : 0;
    return *strikes;
}
