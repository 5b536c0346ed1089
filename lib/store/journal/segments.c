/* The list of segments, and positions in it. */
#include "store/journal/private.h"

size_t segment_search(const segment_list *list, uint64_t generation)
{
    return vector_search(list, generation, generation);
}

void segment_list_add(segment_list *list, const struct segment *segment)
{
    *vector_push(list) = *segment;
}

void journal_close_segment(struct journal *journal)
{
    journal->open_blocks = NULL;
}

struct segment journal_last_segment(const struct journal *journal)
{
    size_t count = journal->segments.count;

    return count ? journal->segments.items[count - 1] : (struct segment){0};
}

uint64_t journal_bytes_between(const struct journal *journal, const struct segment *from,
                               const struct segment *to)
{
    const segment_list *segments = &journal->segments;
    uint64_t blocks = to->blocks;

    for (size_t at = segment_search(segments, from->generation);
         at < segments->count && segments->items[at].generation < to->generation; at++)
        blocks += segments->items[at].blocks;
    return excess(blocks, from->blocks) * BLOCK_BYTES;
}

/* 1 with the segment to read after `position` and its first block; 0 at `target`; or -ESTALE. */
static int next_segment(const struct journal *journal, const struct segment *position,
                        const struct segment *target, struct segment *segment, uint32_t *first)
{
    const segment_list *segments = &journal->segments;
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

int segment_read_next(struct journal *journal, const struct segment *position,
                      const struct segment *target, struct segment *segment,
                      struct segment_blocks *blocks)
{
    uint32_t first;
    int found = next_segment(journal, position, target, segment, &first);

    if (found <= 0)
        return found;
    segment_read(journal, segment, first, blocks);
    /* Compaction may have dropped the segment meanwhile, and its clusters been used again. */
    bool dropped = segment->generation < journal->segments.items[0].generation;
    if (!dropped && !blocks->unreachable)
        return 1;
    segment_blocks_free(journal, blocks);
    return dropped ? -ESTALE : -ENXIO;
}

/* ---- Finding them ---- */

static int by_generation(const void *a, const void *b)
{
    uint64_t first = ((const struct segment *)a)->generation;
    uint64_t second = ((const struct segment *)b)->generation;

    return (first > second) - (first < second);
}

int segment_chain(struct journal *journal, const struct segment *end, uint64_t oldest,
                  segment_list *list)
{
    struct segment segment = *end;
    int err = 0;

    while (!err && segment.generation) {
        segment_list_add(list, &segment);
        if (segment.generation <= oldest)
            break;
        err = segment_find_previous(journal, &segment);
    }
    vector_sort(list, by_generation);
    return err;
}

int journal_find_segments(struct journal *journal, uint64_t oldest)
{
    journal->segments.count = 0;
    return segment_chain(journal, &journal->members->anchor.committed, oldest, &journal->segments);
}

void journal_add_older_segments(struct journal *journal, const segment_list *older)
{
    segment_list *segments = &journal->segments;
    size_t from = segment_search(older, journal->members->anchor.first);

    for (size_t at = segment_search(older, segments->items[0].generation); at > from; at--)
        *vector_insert(segments, 0) = older->items[at - 1];
}

void journal_add_newer_segments(struct journal *journal, const segment_list *newer)
{
    segment_list *segments = &journal->segments;

    if (newer->count)
        segments->count = segment_search(segments, newer->items[0].generation);
    for (size_t i = 0; i < newer->count; i++)
        segment_list_add(segments, &newer->items[i]);
}
