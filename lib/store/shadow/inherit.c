/* Reading what a predecessor has left. */
#include <unistd.h>

#include "base/vector.h"
#include "store/shadow/private.h"

bool shadow_has_failed(const struct shadow *shadow, unsigned device)
{
    return shadow->header->failed >> device & 1;
}

bool shadow_read(const struct shadow *shadow, const struct superblock *super, uint64_t *position,
                 struct shadow_record *record)
{
    const uint8_t *bytes = ring_at(shadow, *position);
    struct source in = source_of(bytes, MIN(excess(shadow->end, *position), SHADOW_RECORD_MAX));

    if (!shadow_record_get(&in, super, record))
        return false;
    *position += in.at - bytes;
    return true;
}

/* ---- Where the data is ---- */

/* A NULL `value` removes the key. */
static void keep(struct map *map, uint64_t key, const void *value, size_t size)
{
    void *kept = map_get(map, key);

    if (!value) {
        map_remove(map, key);
        free(kept);
        return;
    }
    if (!kept)
        map_set(map, key, kept = must_alloc(size));
    memcpy(kept, value, size);
}

static void note_data(struct shadow *shadow, const struct shadow_record *record)
{
    const struct shadow_piece *piece = &record->piece;
    const struct shadow_cluster *cluster = &record->cluster;

    if (record->kind == SHADOW_DIRTY || record->kind == SHADOW_CLEAN)
        keep(&shadow->pieces, key_pair(piece->ino, piece->index),
             record->kind == SHADOW_DIRTY ? piece : NULL, sizeof(*piece));
    else if (record->kind == SHADOW_STAGED)
        keep(&shadow->clusters, cluster->id, cluster->written < cluster->used ? cluster : NULL,
             sizeof(*cluster));
}

struct extent {
    uint64_t start, end;
};

static int by_start(const void *a, const void *b)
{
    uint64_t first = ((const struct extent *)a)->start, second = ((const struct extent *)b)->start;

    return (first > second) - (first < second);
}

/* Before anything else takes RAM: the predecessor may have died for lack of it. */
static void free_the_rest(const struct shadow *shadow)
{
    VECTOR(struct extent) needed = {0};
    uint64_t from = AREAS_AT;

    map_for_each (slot, &shadow->pieces) {
        const struct shadow_piece *piece = slot->value;

        *vector_push(&needed) = (struct extent){
            piece->at, piece->at + piece->key_length + piece->meta_length + piece->data_length};
    }
    map_for_each (slot, &shadow->clusters) {
        const struct shadow_cluster *cluster = slot->value;

        *vector_push(&needed) = (struct extent){cluster->at, cluster->at + cluster->used};
    }
    vector_sort(&needed, by_start);
    for (size_t i = 0; i < needed.count; i++) {
        shadow_punch(shadow, from, MIN(needed.items[i].start, shadow->inherited_end));
        from = MAX(from, needed.items[i].end);
    }
    shadow_punch(shadow, from, shadow->inherited_end);
    vector_free(&needed);
}

/* ---- Where the log and the devices meet ---- */

static bool ends_at(const struct shadow_anchor *logged, const struct segment *segment)
{
    return logged->generation == segment->generation && logged->blocks == segment->blocks;
}

int shadow_survey(struct shadow *shadow, const struct superblock *super,
                  const struct anchor *anchor, struct shadow_range *range)
{
    uint64_t first = shadow->header->start, position = first;
    struct shadow_record record;
    bool found = false;

    *range = (struct shadow_range){0};
    if (first > shadow->end || shadow->end - first > RING_BYTES)
        return -ESTALE;
    while (shadow_read(shadow, super, &position, &record)) {
        note_data(shadow, &record);
        if (record.kind != SHADOW_ANCHOR || record.anchor.cut < first)
            continue;
        if (record.anchor.commits && ends_at(&record.anchor, &anchor->committed)) {
            range->start = record.anchor.cut;
            found = true;
        } else if (ends_at(&record.anchor, &anchor->written)) {
            range->journaled = record.anchor.cut;
        }
    }
    if (position != shadow->end || !found)
        return position != shadow->end ? -EBADMSG : -ESTALE;
    range->journaled = MAX(range->journaled, range->start);
    free_the_rest(shadow);
    return 0;
}

void shadow_fetch(const struct shadow *shadow, uint64_t at, void *bytes, size_t size)
{
    ssize_t fetched = pread(shadow->fd, bytes, size, (off_t)at);

    ASSERT(fetched == (ssize_t)size);
}

void shadow_end_inheritance(struct shadow *shadow)
{
    shadow_publish(shadow);
    map_free_values(&shadow->pieces);
    map_free_values(&shadow->clusters);
    /* Without logging, the log still points there. */
    if (shadow->logging)
        shadow_punch(shadow, AREAS_AT, shadow->inherited_end);
    shadow->inherited_end = 0;
}
