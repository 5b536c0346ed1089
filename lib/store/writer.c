#include "store/writer.h"

#include "store/space.h"

#define BATCH_MAX 32

uint32_t writer_room(const struct store *store, const struct member *member, enum stream stream)
{
    return member->open[stream] ? store->super.cluster_size - member->open[stream]->used : 0;
}

enum stream writer_stream_avoiding(const struct member *member, enum stream wish, uint32_t avoid)
{
    bool clash = member->open[wish] && member->open[wish]->id == avoid;

    return clash ? (enum stream)(STREAMS - 1 - wish) : wish;
}

void writer_close(struct store *store, struct staged *staged)
{
    for (unsigned stream = 0; stream < STREAMS; stream++)
        if (member_of(store, staged->id)->open[stream] == staged)
            member_of(store, staged->id)->open[stream] = NULL;
    staged->open = false;
}

static bool open_cluster(struct store *store, struct member *member, enum stream stream)
{
    struct space space = space_measure(store);

    /* The last ones are the journal's: without them nothing could ever be freed again. */
    if (member->free <= JOURNAL_HEADROOM || space.free <= space.journal_needs)
        return false;

    uint32_t id = cluster_allocate_data(store, member, stream);
    if (member->open[stream])
        writer_close(store, member->open[stream]);

    struct staged *staged = must_alloc(sizeof(*staged));
    staged->id = id;
    staged->bytes = buffers_take(&store->buffers, store->super.cluster_size);
    staged->used = CLUSTER_HEADER_BYTES;
    staged->open = true;
    cluster_header_encode(&store->super, id, cluster_at(store, id)->generation, staged->bytes);
    list_init(&staged->link);
    list_append(&store->staged, &staged->link);
    member->open[stream] = staged;
    return true;
}

/* Adds as many of the records as fit, and tells each how far the others reach. */
static size_t fill(struct store *store, struct staged *staged, struct outgoing *group, size_t count)
{
    uint64_t generation = cluster_at(store, staged->id)->generation;
    uint32_t start = staged->used;
    size_t added = 0;

    for (; added < count; added++) {
        struct record *record = &group[added].record;
        uint32_t size = record_size(record);

        if (size > store->super.cluster_size - staged->used)
            break;
        record->group = store->group;
        record_encode(&store->super, generation, record, staged->bytes + staged->used);
        group[added].place = (struct place){
            .cluster = staged->id, .slot = staged->used / RECORD_ALIGN, .length = size};
        staged->used += size;
    }
    for (size_t i = 0; i < added; i++)
        group[i].place.window = window_encode(&group[i].place, (struct span){start, staged->used});
    return added;
}

static bool better_in_a_new_cluster(struct store *store, uint32_t room, uint64_t size, bool whole)
{
    uint32_t cluster_size = store->super.cluster_size;

    if (size <= room || size > cluster_size - CLUSTER_HEADER_BYTES)
        return false;
    if (room <= cluster_size / 32)
        return true;
    if (!whole)
        return false;

    /* A wide gap was not budgeted for. */
    struct space space = space_measure(store);
    return space.free >= space.reserve + space.owed + (room > cluster_size / 4);
}

size_t writer_add_group(struct store *store, struct member *member, enum stream stream,
                        struct outgoing *group, size_t count)
{
    bool whole = false;
    uint64_t size = 0;
    size_t placed = 0;

    ASSERT(store->turn_taken && member->online);
    for (size_t i = 0; i < count; i++) {
        size += record_size(&group[i].record);
        whole |= group[i].record.page != 0;
    }
    store->group++;
    store->counters.groups_written++;
    if (better_in_a_new_cluster(store, writer_room(store, member, stream), size, whole))
        open_cluster(store, member, stream);
    while (placed < count) {
        if (writer_room(store, member, stream) >= record_size(&group[placed].record)) {
            placed += fill(store, member->open[stream], group + placed, count - placed);
        } else if (!open_cluster(store, member, stream)) {
            member = member_for_data(store, NULL);
            if (!open_cluster(store, member, stream))
                break;
        }
    }
    return placed;
}

struct staged *writer_find(struct store *store, uint32_t id)
{
    list_for_each (struct staged, staged, &store->staged, link) {
        if (staged->id == id)
            return staged;
    }
    panic(__FILE__, __LINE__, "a staged cluster has no buffer");
}

static void free_staged(struct store *store, struct staged *staged)
{
    list_remove(&staged->link);
    buffers_give_back(&store->buffers, staged->bytes);
    free(staged);
}

void writer_release(struct store *store, struct staged *staged)
{
    ASSERT(!staged->open);
    cluster_finish(store, staged->id);
    free_staged(store, staged);
}

void writer_destroy(struct store *store)
{
    list_for_each (struct staged, staged, &store->staged, link)
        free_staged(store, staged);
}

/* ---- Writing ---- */

struct batch {
    struct staged *clusters[BATCH_MAX];
    struct iovec parts[BATCH_MAX];
    struct device_request requests[BATCH_MAX];
    size_t cluster_count, request_count;
};

static void pad(struct staged *staged, uint32_t size)
{
    memset(staged->bytes + staged->used, 0, size - staged->used);
    staged->used = size;
}

/* If this cluster starts where the last one ends, they go out as one write. */
static bool extend_last_request(struct store *store, struct batch *batch, const struct staged *next)
{
    if (!batch->cluster_count)
        return false;

    struct staged *last = batch->clusters[batch->cluster_count - 1];
    if (last->open || last->id + 1 != next->id || next->written || last->alone || next->alone)
        return false;
    pad(last, store->super.cluster_size);
    batch->parts[batch->cluster_count - 1].iov_len = last->used - last->written;
    batch->requests[batch->request_count - 1].count++;
    return true;
}

static void add_to_batch(struct store *store, struct batch *batch, struct staged *staged)
{
    struct iovec *part = &batch->parts[batch->cluster_count];

    pad(staged, round_up(staged->used, BLOCK_BYTES));
    *part = (struct iovec){staged->bytes + staged->written, staged->used - staged->written};
    if (!extend_last_request(store, batch, staged))
        batch->requests[batch->request_count++] = (struct device_request){
            .device = member_of(store, staged->id)->device,
            .parts = part,
            .count = 1,
            .offset = cluster_offset(&store->super, staged->id) + staged->written,
        };
    batch->clusters[batch->cluster_count++] = staged;
}

static void gather_batch(struct store *store, struct batch *batch, bool all)
{
    list_for_each (struct staged, staged, &store->staged, link) {
        staged->failed |= !member_of(store, staged->id)->online;
        if (staged->failed || batch->cluster_count == BATCH_MAX)
            continue;
        if (staged->written == staged->used && !staged->open)
            writer_release(store, staged);
        else if (staged->written < staged->used && (all || !staged->open))
            add_to_batch(store, batch, staged);
    }
}

static void note_result(struct store *store, struct staged *staged,
                        const struct device_request *request)
{
    if (!request->result)
        staged->written = staged->used;
    else if (request->count > 1 && !member_of(store, staged->id)->refusing)
        staged->alone = true;
    else
        staged->failed = true;
}

void writer_write(struct store *store, bool all)
{
    struct batch batch;

    do {
        batch.cluster_count = 0;
        batch.request_count = 0;
        gather_batch(store, &batch, all);
        members_submit(store, batch.requests, batch.request_count);

        struct staged **staged = batch.clusters;
        for (size_t i = 0; i < batch.request_count; i++) {
            for (int part = 0; part < batch.requests[i].count; part++, staged++) {
                note_result(store, *staged, &batch.requests[i]);
            }
        }
    } while (batch.cluster_count);
}
