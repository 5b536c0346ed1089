/* The buffers, and the memory that they are in. */
#include <sys/mman.h>

#include "cache/readahead/private.h"

#define MEM_SHARE 3
#define SLOT_BYTES_MAX (1024 * MIB)

static size_t bytes_of(const struct readahead *ahead, uint32_t slots)
{
    return (size_t)slots * ahead->env->super.cluster_size;
}

static size_t resident_bytes(const struct readahead *ahead, uint32_t slots)
{
    return MIN(round_up(bytes_of(ahead, slots), HUGE_PAGE), bytes_of(ahead, ahead->slots.count));
}

void slots_init(struct readahead *ahead)
{
    struct slots *slots = &ahead->slots;

    slots->count =
        MIN(ahead->env->config.mem / MEM_SHARE, SLOT_BYTES_MAX) / ahead->env->super.cluster_size;
    slots->free = slots->count;
    slots->taken = must_alloc(slots->count + 1);
}

void slots_destroy(struct readahead *ahead)
{
    if (ahead->slots.memory)
        munmap(ahead->slots.memory, bytes_of(ahead, ahead->slots.count));
    free(ahead->slots.taken);
}

static void set_resident(struct readahead *ahead, uint32_t count)
{
    ahead->slots.resident = count;
    ram_set_aside(ahead->ram, resident_bytes(ahead, count));
}

static uint8_t *take_slot(struct readahead *ahead)
{
    struct slots *slots = &ahead->slots;

    ASSERT(slots->free);
    slots->free--;

    uint32_t slot = (bool *)memchr(slots->taken, false, slots->count) - slots->taken;
    if (!slots->memory) /* the kernel splits a request at 128 or so discontiguous pages */
        slots->memory = must_map_huge(bytes_of(ahead, slots->count), HUGE_PAGE);
    slots->taken[slot] = true;
    slots->needed = MAX(slots->needed, slot + 1);
    if (slot >= slots->resident)
        set_resident(ahead, slot + 1);
    return slots->memory + bytes_of(ahead, slot);
}

void slots_trim(struct readahead *ahead, bool now)
{
    struct slots *slots = &ahead->slots;
    uint32_t in_use = slots->resident;

    while (in_use && !slots->taken[in_use - 1])
        in_use--;

    uint32_t kept = now ? in_use : slots->needed;
    size_t from = resident_bytes(ahead, kept);
    if (from < resident_bytes(ahead, slots->resident))
        madvise(slots->memory + from, resident_bytes(ahead, slots->resident) - from, MADV_DONTNEED);
    set_resident(ahead, kept);
    slots->needed = in_use;
}

struct read_buffer *buffer_add(struct readahead *ahead, struct cursor *cursor, uint32_t cluster,
                               struct span span)
{
    struct read_buffer *buffer = must_alloc(sizeof(*buffer));

    *buffer = (struct read_buffer){
        .cursor = cursor,
        .next = map_get(&ahead->by_cluster, cluster),
        .cluster = cluster,
        .generation = cluster_at(ahead->clusters, cluster)->generation,
        .span = span,
        .bytes = take_slot(ahead),
    };
    map_set(&ahead->by_cluster, cluster, buffer);
    list_init(&buffer->link);
    list_append(&cursor->buffers, &buffer->link);
    cursor->buffer_count++;
    return buffer;
}

struct read_buffer *buffer_find(const struct readahead *ahead, const struct place *place)
{
    struct read_buffer *buffer = map_get(&ahead->by_cluster, place->cluster);

    /* The cluster may have been freed and filled again since. */
    while (buffer &&
           (!place_is_within(place, buffer->cluster, buffer->span) ||
            buffer->generation != cluster_at(ahead->clusters, place->cluster)->generation))
        buffer = buffer->next;
    return buffer;
}

static void unchain(struct readahead *ahead, const struct read_buffer *buffer)
{
    struct read_buffer *first = map_get(&ahead->by_cluster, buffer->cluster);
    struct read_buffer **link = &first;

    while (*link != buffer)
        link = &(*link)->next;
    *link = buffer->next;
    if (first)
        map_set(&ahead->by_cluster, buffer->cluster, first);
    else
        map_remove(&ahead->by_cluster, buffer->cluster);
}

void buffer_drop(struct readahead *ahead, struct read_buffer *buffer)
{
    ASSERT(buffer->cursor && buffer->state != BUFFER_READING);
    ahead->env->counters.read_ahead_unused_bytes += buffer->unread;
    unchain(ahead, buffer);
    list_remove(&buffer->link);
    buffer->cursor->buffer_count--;
    buffer->cursor = NULL;
    buffer_free_if_unused(ahead, buffer);
}

void buffer_free_if_unused(struct readahead *ahead, struct read_buffer *buffer)
{
    if (buffer->cursor || buffer->borrowers)
        return;
    ahead->slots.taken[(buffer->bytes - ahead->slots.memory) / bytes_of(ahead, 1)] = false;
    ahead->slots.free++;
    free(buffer);
}
