/* Appending to the log, publishing it, and dropping what commits have made needless. */
#include <sys/stat.h>

#include "store/shadow/private.h"

#define FREEING_GRAIN (64 * KIB) /* a multiple of any page size */
#define UNLOCKED_FREEING (RING_BYTES / 4)

static void append(struct shadow *shadow, const struct shadow_record *record)
{
    struct shadow_header *header = shadow->header;
    uint64_t start = atomic_load_explicit(&header->start, memory_order_relaxed);

    /* No commit has come for far too long. Until one does, a successor will find no anchor. */
    if (shadow->end + SHADOW_RECORD_MAX > start + RING_BYTES / 2) {
        header->start = shadow->end;
        shadow->whole = false;
    }

    struct sink out = sink_of(ring_at(shadow, shadow->end), SHADOW_RECORD_MAX);
    shadow_record_put(&out, record);
    shadow->end += out.at - ring_at(shadow, shadow->end);
}

static void append_node(struct shadow *shadow)
{
    struct shadow_record record;

    if (!shadow->node.ino)
        return;
    record.kind = SHADOW_ENTRY;
    record.entry.type = ENTRY_NODE;
    record.entry.node = shadow->node;
    append(shadow, &record);
    shadow->node.ino = 0;
}

void shadow_begin(struct shadow *shadow, const struct segment *committed)
{
    if (!shadow->header)
        return;
    shadow->logging = shadow->whole = true;
    shadow->changes_from = shadow->header->start;
    if (committed)
        append(shadow, &(struct shadow_record){
                           SHADOW_ANCHOR,
                           .anchor = {committed->generation, committed->blocks, true, 0},
                       });
}

void shadow_log(struct shadow *shadow, const struct shadow_record *record)
{
    if (!shadow->logging)
        return;
    append_node(shadow);
    append(shadow, record);
}

void shadow_log_entry(struct shadow *shadow, const struct entry *entry)
{
    if (shadow->logging)
        shadow_log(shadow, &(struct shadow_record){SHADOW_ENTRY, .entry = *entry});
}

void shadow_log_node(struct shadow *shadow, const struct node *node)
{
    if (!shadow->logging)
        return;
    if (node->ino != shadow->node.ino)
        append_node(shadow);
    shadow->node = *node;
    /* A new directory has none until it is named, and an entry must. */
    if (S_ISDIR(node->mode) && !node->parent)
        shadow->node.parent = UCFS_ROOT;
}

/* Where a piece lies in RAM has nothing to do with its node, so that may stay put off. */
void shadow_log_piece(struct shadow *shadow, enum shadow_kind kind,
                      const struct shadow_piece *piece)
{
    struct shadow_record record;

    if (!shadow->logging)
        return;
    record.kind = kind;
    record.piece = *piece;
    append(shadow, &record);
}

uint64_t shadow_cut(struct shadow *shadow)
{
    if (shadow->logging)
        append_node(shadow);
    return shadow->end;
}

void shadow_publish(struct shadow *shadow)
{
    shadow->publications++;
    if (shadow->logging)
        atomic_store_explicit(&shadow->header->published, shadow_cut(shadow), memory_order_release);
    /* What a kill leaves is in program order, as long as the compiler keeps to that. */
    atomic_signal_fence(memory_order_seq_cst);
}

void shadow_note_repeated(struct shadow *shadow)
{
    shadow->changes_from = shadow_cut(shadow);
}

uint64_t shadow_growth(const struct shadow *shadow)
{
    return shadow->logging ? shadow->end - shadow->changes_from : 0;
}

void shadow_note_commit(struct shadow *shadow, uint64_t cut)
{
    if (shadow->logging && cut >= shadow->header->start) {
        shadow->header->start = cut;
        shadow->whole = true;
    }
}

static void free_ring(const struct shadow *shadow, uint64_t from, uint64_t to)
{
    for (uint64_t size; from < to; from += size) {
        size = MIN(to - from, RING_BYTES - from % RING_BYTES);
        shadow_punch(shadow, RING_AT + from % RING_BYTES, RING_AT + from % RING_BYTES + size);
    }
}

/* Others append meanwhile, but within half a ring of the start. */
uint64_t shadow_free_log(const struct shadow *shadow)
{
    if (!shadow->header)
        return 0;

    uint64_t to = round_down(shadow->header->start, FREEING_GRAIN);
    free_ring(shadow, MAX(shadow->freed, excess(to, UNLOCKED_FREEING)), to);
    return to;
}

/* The rest of a very long log may lie just ahead of the end, so it goes while nobody appends. */
void shadow_note_freed(struct shadow *shadow, uint64_t position)
{
    free_ring(shadow, MAX(shadow->freed, excess(shadow->end, RING_BYTES)),
              excess(position, UNLOCKED_FREEING));
    shadow->freed = position;
}

void shadow_abandon(struct shadow *shadow)
{
    /* Even before logging has begun: the log may be a predecessor's. */
    if (shadow->header)
        shadow->header->start = shadow->header->published;
    shadow->logging = shadow->whole = false;
}

void shadow_note_failed(struct shadow *shadow, unsigned device)
{
    if (shadow->header)
        shadow->header->failed |= 1ULL << device;
}
