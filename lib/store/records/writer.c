/* Lays records into cluster-sized buffers. */
#include "store/records/private.h"

void records_init(struct records *records)
{
    list_init(&records->staged);
}

uint32_t writer_room(const struct records *records, unsigned device, enum stream stream)
{
    const struct staged *open = records->open[device][stream];

    return open ? records->env->super.cluster_size - open->used : 0;
}

enum stream writer_stream_avoiding(const struct records *records, unsigned device, enum stream wish,
                                   uint32_t avoid)
{
    const struct staged *open = records->open[device][wish];

    if (!open || open->id != avoid)
        return wish;
    return wish == STREAM_NEW ? STREAM_SURVIVORS : STREAM_NEW;
}

void staged_note(struct records *records, const struct staged *staged)
{
    shadow_log(&records->env->shadow,
               &(struct shadow_record){SHADOW_STAGED, .cluster = {staged->id, staged->written,
                                                                  staged->used, staged->at}});
}

void staged_close(struct records *records, struct staged *staged)
{
    struct staged **open = records->open[cluster_device(staged->id)];

    for (unsigned stream = 0; stream < STREAMS; stream++)
        if (open[stream] == staged)
            open[stream] = NULL;
    staged->open = false;
}

static struct staged *new_staged(struct records *records, uint32_t id)
{
    struct staged *staged = must_alloc(sizeof(*staged));

    staged->id = id;
    staged->bytes = buffer_take_shadowed(records->env, &staged->at);
    list_init(&staged->link);
    list_append(&records->staged, &staged->link);
    return staged;
}

void writer_inherit(struct records *records, const struct shadow_cluster *left)
{
    if (!cluster_restage(records->clusters, left->id)) {
        staged_note(records, &(struct staged){.id = left->id});
        return;
    }

    struct staged *staged = new_staged(records, left->id);
    staged->written = left->written;
    staged->used = left->used;
    shadow_fetch(&records->env->shadow, left->at, staged->bytes, left->used);
    staged_note(records, staged);
    env_mark_dirty(records->env);
}

static bool open_cluster(struct records *records, unsigned device, enum stream stream)
{
    struct space space = space_measure(records->accounting);

    /* The last ones are the journal's: without them nothing could ever be freed again. */
    if (records->clusters->tables[device].free <= JOURNAL_HEADROOM ||
        space.free <= space.journal_needs)
        return false;

    uint32_t id = cluster_allocate_data(records->clusters, device,
                                        stream == STREAM_SURVIVORS ? CLUSTER_SURVIVORS : 0,
                                        stream == STREAM_DOWNLOADS);
    journal_log_cluster(records->journal, id);
    writer_close_stream(records, device, stream);

    struct staged *staged = new_staged(records, id);
    staged->used = CLUSTER_HEADER_BYTES;
    staged->open = true;
    staged->in_run = stream == STREAM_DOWNLOADS;
    cluster_header_encode(&records->env->super, id, cluster_at(records->clusters, id)->generation,
                          staged->bytes);
    records->open[device][stream] = staged;
    return true;
}

/* Gives places from `*end` on to as many as fit, and tells each how far the others reach. */
static size_t assign_places(const struct records *records, uint32_t id, uint32_t *end,
                            struct outgoing *group, size_t count)
{
    uint32_t start = *end;
    size_t added = 0;

    for (; added < count; added++) {
        uint32_t size = record_size(&group[added].record);

        if (size > records->env->super.cluster_size - *end)
            break;
        group[added].record.group = records->group;
        group[added].place =
            (struct place){.cluster = id, .slot = *end / RECORD_ALIGN, .length = size};
        *end += size;
    }
    for (size_t i = 0; i < added; i++)
        group[i].place.window = window_encode(&group[i].place, (struct span){start, *end});
    return added;
}

/* Needs only the write lock, as long as the places are beyond `staged->used`. */
static void encode(const struct env *env, uint64_t generation, struct staged *staged,
                   const struct outgoing *outgoing, size_t count)
{
    for (size_t i = 0; i < count; i++)
        record_encode(&env->super, generation, &outgoing[i].record,
                      staged->bytes + place_offset(&outgoing[i].place));
}

static size_t fill(struct records *records, struct staged *staged, struct outgoing *group,
                   size_t count)
{
    size_t added = assign_places(records, staged->id, &staged->used, group, count);

    encode(records->env, cluster_at(records->clusters, staged->id)->generation, staged, group,
           added);
    staged_note(records, staged);
    return added;
}

static void begin_group(struct records *records)
{
    records->group++;
    records->env->counters.groups_written++;
}

static bool better_in_a_new_cluster(struct records *records, uint32_t room, uint64_t size,
                                    bool whole)
{
    uint32_t cluster_size = records->env->super.cluster_size;

    if (size <= room || size > cluster_size - CLUSTER_HEADER_BYTES)
        return false;
    if (room <= cluster_size / 32)
        return true;
    if (!whole)
        return false;

    /* A wide gap was not budgeted for. */
    struct space space = space_measure(records->accounting);
    return space.free >= space.spare + space.commit_needs + (room > cluster_size / 4);
}

size_t writer_add_group(struct records *records, unsigned device, enum stream stream,
                        struct outgoing *group, size_t count)
{
    bool whole = false;
    uint64_t size = 0;
    size_t placed = 0;

    ASSERT(records->env->write_locked && records->members->each[device].online);
    for (size_t i = 0; i < count; i++) {
        size += record_size(&group[i].record);
        whole |= group[i].record.page != 0;
    }
    begin_group(records);
    if (better_in_a_new_cluster(records, writer_room(records, device, stream), size, whole))
        open_cluster(records, device, stream);
    while (placed < count) {
        if (writer_room(records, device, stream) >= record_size(&group[placed].record)) {
            placed += fill(records, records->open[device][stream], group + placed, count - placed);
        } else if (!open_cluster(records, device, stream)) {
            device = clusters_choose_device(records->clusters, NO_DEVICE);
            if (!open_cluster(records, device, stream))
                break;
        }
    }
    return placed;
}

bool writer_add_unlocked(struct records *records, unsigned device, enum stream stream,
                         struct outgoing *outgoing, size_t count)
{
    ASSERT(records->env->write_locked && count);
    if (!records->members->each[device].online ||
        (writer_room(records, device, stream) < record_size(&outgoing->record) &&
         !open_cluster(records, device, stream)))
        return false;

    struct staged *staged = records->open[device][stream];
    uint64_t generation = cluster_at(records->clusters, staged->id)->generation;
    uint32_t used = staged->used;
    for (size_t first = 0, end = 0; first < count; first = end) {
        while (end < count && outgoing[end].record.ino == outgoing[first].record.ino)
            end++;
        begin_group(records);

        size_t added = assign_places(records, staged->id, &used, outgoing + first, end - first);
        ASSERT(added == end - first);
    }
    env_unlock_to_block(records->env);
    encode(records->env, generation, staged, outgoing, count);
    env_lock(records->env);
    staged->used = used;
    staged_note(records, staged);
    return true;
}

struct staged *staged_find(const struct records *records, uint32_t id)
{
    list_for_each (struct staged, staged, &records->staged, link) {
        if (staged->id == id)
            return staged;
    }
    panic(__FILE__, __LINE__, "a staged cluster has no buffer");
}

void writer_close(struct records *records, uint32_t id)
{
    staged_close(records, staged_find(records, id));
}

void writer_close_stream(struct records *records, unsigned device, enum stream stream)
{
    if (records->open[device][stream])
        staged_close(records, records->open[device][stream]);
}

uint32_t writer_oldest_evictable(const struct records *records)
{
    list_for_each (struct staged, staged, &records->staged, link) {
        if (evictable_in(records->tree, staged->id))
            return staged->id;
    }
    return NO_CLUSTER;
}

static void free_staged(struct records *records, struct staged *staged)
{
    list_remove(&staged->link);
    buffer_give_back_shadowed(records->env, staged->bytes, staged->at);
    free(staged);
}

void staged_release(struct records *records, struct staged *staged)
{
    ASSERT(!staged->open);
    cluster_finish(records->clusters, staged->id);
    /* Or a successor could write out whatever the buffer is used for next. */
    staged->used = staged->written;
    staged_note(records, staged);
    shadow_publish(&records->env->shadow);
    free_staged(records, staged);
}

void records_destroy(struct records *records)
{
    list_for_each (struct staged, staged, &records->staged, link)
        free_staged(records, staged);
}
