/* Reading the journal back, round whatever damage it has. */
#include <inttypes.h>

#include "store/journal/private.h"

#define DIFFERENCES_MAX 8
#define READ_ATTEMPTS 3 /* for each copy of a block, before it counts as lost */

static bool block_is_sound(const struct journal *journal, const struct segment *segment,
                           uint32_t index, const uint8_t *block, struct journal_block *header)
{
    return journal_block_decode(&journal->env->super, block, header) &&
           header->generation == segment->generation && header->index == index;
}

static int read_copy(struct journal *journal, uint32_t id, uint32_t first, uint32_t count,
                     uint8_t *bytes)
{
    if (!cluster_is_online(journal->clusters, id))
        return -EIO;
    return members_read(journal->members, id, first * BLOCK_BYTES, bytes,
                        (size_t)count * BLOCK_BYTES);
}

/* Lists the stretches of `grain` bytes in which two blocks differ. False if there are too many. */
static bool find_differences(const uint8_t *a, const uint8_t *b, uint32_t grain,
                             uint32_t offsets[DIFFERENCES_MAX], unsigned *count)
{
    *count = 0;
    for (uint32_t at = 0; at < BLOCK_BYTES; at += grain) {
        if (memcmp(a + at, b + at, grain) == 0)
            continue;
        if (*count == DIFFERENCES_MAX)
            return false;
        offsets[(*count)++] = at;
    }
    return true;
}

/* Two damaged copies are seldom damaged in the same place: some mix of them passes the checksum. */
static bool splice_copies(const struct journal *journal, const struct segment *segment,
                          uint32_t index, uint8_t *copies, uint8_t *block,
                          struct journal_block *header)
{
    uint32_t offsets[DIFFERENCES_MAX];
    uint32_t grain = 1;
    unsigned count;

    while (!find_differences(copies, copies + BLOCK_BYTES, grain, offsets, &count))
        grain *= 8;
    memcpy(block, copies, BLOCK_BYTES);
    for (unsigned mix = 0; mix < 1u << count; mix++) {
        for (unsigned i = 0; i < count; i++)
            memcpy(block + offsets[i], copies + (mix >> i & 1 ? BLOCK_BYTES : 0) + offsets[i],
                   grain);
        if (block_is_sound(journal, segment, index, block, header))
            return true;
    }
    return false;
}

/* Reads one block on its own, from whichever copy has it. Fails as members_read() does. */
static int read_block(struct journal *journal, const struct segment *segment, uint32_t index,
                      uint8_t *block, struct journal_block *header)
{
    size_t size = (size_t)JOURNAL_COPIES * BLOCK_BYTES;
    uint8_t *copies = memset(must_alloc_aligned(size, BLOCK_BYTES), 0, size);
    int outcome = -EIO;

    for (unsigned attempt = JOURNAL_COPIES * READ_ATTEMPTS; outcome && attempt--;) {
        unsigned copy = attempt % JOURNAL_COPIES;
        int err = read_copy(journal, segment->clusters[copy], index, 1, block);

        if (!err)
            memcpy(copies + (size_t)copy * BLOCK_BYTES, block, BLOCK_BYTES);
        if (err == -ENXIO || (!err && block_is_sound(journal, segment, index, block, header)))
            outcome = err;
    }
    if (outcome == -EIO && splice_copies(journal, segment, index, copies, block, header))
        outcome = 0;
    free(copies);
    return outcome;
}

static void note_damage(struct journal *journal, const struct segment *segment, uint32_t mended,
                        uint32_t lost)
{
    if (!mended && !lost)
        return;
    report(&journal->env->hooks, lost ? LOG_ERR : LOG_WARNING,
           "journal segment %" PRIu64 " is damaged: %u blocks read from the other copy, %u lost",
           segment->generation, mended, lost);
    journal->env->counters.checksum_errors += mended + lost;
    journal->compaction.wanted |= segment->generation > journal->compaction.last;
}

void segment_read(struct journal *journal, const struct segment *segment, uint32_t first,
                  struct segment_blocks *blocks)
{
    uint32_t count = excess(segment->blocks, first);
    size_t size = (size_t)count * BLOCK_BYTES;
    uint32_t mended = 0;

    *blocks = (struct segment_blocks){.first = first, .end = first + count};
    if (!count)
        return;
    blocks->bytes = buffer_take(journal->env, size);
    if (read_copy(journal, segment->clusters[0], first, count, blocks->bytes) &&
        read_copy(journal, segment->clusters[1], first, count, blocks->bytes))
        memset(blocks->bytes, 0, size);
    for (uint32_t i = 0; i < count; i++) {
        uint8_t *block = blocks->bytes + (size_t)i * BLOCK_BYTES;
        struct journal_block header;

        env_yield(journal->env);
        if (block_is_sound(journal, segment, first + i, block, &header))
            continue;

        int err =
            blocks->unreachable ? -ENXIO : read_block(journal, segment, first + i, block, &header);
        if (err)
            memset(block, 0, BLOCK_BYTES);
        mended += !err;
        blocks->lost += err != 0;
        blocks->unreachable = err == -ENXIO;
    }
    if (!blocks->unreachable)
        note_damage(journal, segment, mended, blocks->lost);
}

void segment_blocks_free(struct journal *journal, struct segment_blocks *blocks)
{
    if (blocks->bytes)
        buffer_give_back(journal->env, blocks->bytes);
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
int segment_find_previous(struct journal *journal, struct segment *segment)
{
    uint8_t *block = must_alloc_aligned(BLOCK_BYTES, BLOCK_BYTES);
    struct journal_block header;
    int err = -EIO;

    for (uint32_t i = 0; err == -EIO && i < segment->blocks; i++)
        err = read_block(journal, segment, i, block, &header);
    free(block);
    if (!err)
        *segment = header.previous;
    return err;
}
