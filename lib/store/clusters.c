#include "store/store.h"

/* Free clusters: room for a device to go on taking the journal's copies, or to carry on alone. */
#define MEMBER_MARGIN (JOURNAL_HEADROOM + 4)

#define SAMPLE_CLUSTERS 4096

static uint32_t take_next_free(struct member *member, uint32_t from, enum cluster_state state)
{
    uint32_t number = from % member->cluster_count;

    ASSERT(member->free);
    while (member->clusters[number].state != STATE_FREE)
        number = (number + 1) % member->cluster_count;
    member->clusters[number] = (struct cluster){.state = state};
    member->free--;
    return cluster_id(member->index, number);
}

static uint32_t nearest_free(const struct member *member, uint32_t from)
{
    from = MIN(from, member->cluster_count - 1);
    for (uint32_t away = 0;; away++) {
        if (from + away < member->cluster_count &&
            member->clusters[from + away].state == STATE_FREE)
            return from + away;
        if (away <= from && member->clusters[from - away].state == STATE_FREE)
            return from - away;
    }
}

static uint32_t layout_start(const struct store *store, const struct member *member)
{
    if (store->config.layout == LAYOUT_CYCLIC || member->write_failures)
        return member->write_cursor;
    if (store->config.layout == LAYOUT_ACCESS)
        return nearest_free(member, excess(member->arm / store->super.cluster_size, 1));
    return nearest_free(member, member->write_cursor);
}

uint32_t cluster_allocate_data(struct store *store, struct member *member, enum stream stream)
{
    ASSERT(store->turn_taken);

    uint32_t id = take_next_free(member, layout_start(store, member), STATE_STAGED);
    struct cluster *cluster = cluster_at(store, id);
    cluster->generation = ++store->generation;
    cluster->rank = cluster->generation;
    cluster->born = store_wall_seconds(store);
    cluster->flags = stream == STREAM_SURVIVORS ? CLUSTER_SURVIVORS : 0;
    member->write_cursor = cluster_number(id) + 1;
    cluster_log(store, id);
    return id;
}

static struct member *member_for_journal(struct store *store, const struct member *avoid)
{
    struct member *best = NULL;

    for_each_online (member, store) {
        if (member->free &&
            (!best || best == avoid || (member != avoid && member->free > best->free)))
            best = member;
    }
    return best;
}

uint32_t cluster_allocate_journal(struct store *store, uint32_t twin)
{
    struct member *other = twin == NO_CLUSTER ? NULL : member_of(store, twin);
    struct member *member = member_for_journal(store, other);

    ASSERT(store->turn_taken);
    if (!member)
        return NO_CLUSTER;

    uint32_t from = member->write_cursor;
    if (member == other && !member->write_failures)
        from = cluster_number(twin) + member->cluster_count / 2;
    member->journal++;
    return take_next_free(member, from, STATE_JOURNAL);
}

static void set_state(struct store *store, uint32_t id, enum cluster_state state)
{
    struct member *member = member_of(store, id);
    struct cluster *cluster = cluster_at(store, id);

    ASSERT(!cluster->live && cluster->state != STATE_FREE && cluster->state != state);
    member->journal -= cluster->state == STATE_JOURNAL;
    member->emptied += (state == STATE_EMPTIED) - (cluster->state == STATE_EMPTIED);
    member->free += state == STATE_FREE;
    member->retired += state == STATE_RETIRED;
    cluster->state = state;
    cluster->heat = 0;
}

void cluster_empty(struct store *store, uint32_t id)
{
    set_state(store, id, STATE_EMPTIED);
    *vector_push(&store->emptied) = id;
}

void cluster_free(struct store *store, uint32_t id)
{
    set_state(store, id,
              cluster_at(store, id)->flags & CLUSTER_RETIRED ? STATE_RETIRED : STATE_FREE);
}

void cluster_finish(struct store *store, uint32_t id)
{
    struct cluster *cluster = cluster_at(store, id);

    ASSERT(cluster->state == STATE_STAGED);
    cluster->state = STATE_DATA;
    if (!cluster->live)
        cluster_empty(store, id);
}

void cluster_blame(struct store *store, uint32_t id)
{
    struct member *member = member_of(store, id);

    /* Bad sectors come in patches, so the next attempt goes somewhere else altogether. */
    member->write_cursor =
        (cluster_number(id) + member->cluster_count * 3 / 8) % member->cluster_count;
    if (!member->online || member->refusing || member->write_failures > FAILURES_MAX)
        return;
    report(&store->hooks, LOG_WARNING, "%s: cluster %u is retired after a failed write",
           member->device->path, cluster_number(id));
    cluster_at(store, id)->flags |= CLUSTER_RETIRED;
    cluster_log(store, id);
}

static void count_record(struct store *store, const struct place *place, int change)
{
    uint8_t *records = cluster_at(store, place->cluster)->records;
    uint32_t stripe = store->super.cluster_size / CLUSTER_STRIPES;

    for (uint32_t at = place_offset(place) / stripe;
         at * stripe < place_offset(place) + place->length; at++)
        if (records[at] < UINT8_MAX)
            records[at] += change;
}

struct span cluster_live_span(struct store *store, uint32_t id)
{
    const uint8_t *records = cluster_at(store, id)->records;
    uint64_t stripe = store->super.cluster_size / CLUSTER_STRIPES;
    unsigned first = 0;
    unsigned last = CLUSTER_STRIPES - 1;

    while (first < last && !records[first])
        first++;
    while (last > first && !records[last])
        last--;
    return (struct span){round_down(first * stripe, BLOCK_BYTES),
                         round_up((last + 1) * stripe, BLOCK_BYTES)};
}

void cluster_add_live(struct store *store, const struct place *place)
{
    count_record(store, place, 1);
    cluster_at(store, place->cluster)->live += place->length;
    member_of(store, place->cluster)->live_bytes += place->length;
}

void cluster_remove_live(struct store *store, const struct place *place)
{
    struct cluster *cluster = cluster_at(store, place->cluster);

    ASSERT(cluster->live >= place->length);
    count_record(store, place, -1);
    cluster->live -= place->length;
    store->died_bytes += place->length;
    member_of(store, place->cluster)->live_bytes -= place->length;
    if (!cluster->live && cluster->state == STATE_DATA)
        cluster_empty(store, place->cluster);
}

uint64_t place_slices(const struct store *store, const struct place *place)
{
    uint32_t slice = store->super.cluster_size / CLUSTER_SLICES;
    unsigned first = place_offset(place) / slice;
    unsigned last = (place_offset(place) + place->length - 1) / slice;

    return (2ULL << last) - (1ULL << first);
}

void cluster_note_read(struct store *store, const struct place *place)
{
    struct cluster *cluster = cluster_at(store, place->cluster);

    cluster->slices |= place_slices(store, place);
    cluster->heat += cluster->heat < UINT16_MAX;
    cluster->last_read = store_wall_seconds(store);
    store->heat_changed = true;
}

struct cluster *cluster_in_sweep(struct store *store, struct member *member, uint32_t number)
{
    store_pace_sweep(store, number + 1);
    return &member->clusters[number];
}

uint32_t cluster_search_next(struct cluster_search *search, bool found)
{
    uint64_t count = search->member->cluster_count;
    uint64_t sample = MIN(count, SAMPLE_CLUSTERS);
    uint64_t step = search->seen++;

    if (step < sample)
        return cluster_id(search->member->index, (*search->cursor + step * count / sample) % count);
    *search->cursor = (*search->cursor + 1) % count;
    if (found || count == sample || step == sample + count)
        return NO_CLUSTER;
    return cluster_id(search->member->index, *search->cursor);
}

void cluster_log(struct store *store, uint32_t id)
{
    const struct cluster *cluster = cluster_at(store, id);

    journal_append(store, &(struct entry){
                              .type = ENTRY_CLUSTER,
                              .cluster = {id, cluster->flags, cluster->generation, cluster->born},
                          });
}

/* Lower is better. Among devices with room, load follows capacity. */
static double crowding(const struct store *store, const struct member *member,
                       const struct member *avoid)
{
    double fill = (double)member->live_bytes / member->cluster_count / store->super.cluster_size;

    return (member->free <= JOURNAL_HEADROOM ? 4 : 0) + (member == avoid ? 2 : 0) +
           (member->free <= MEMBER_MARGIN ? 1 : 0) + fill;
}

struct member *member_for_data(struct store *store, const struct member *avoid)
{
    struct member *best = NULL;

    for_each_online (member, store) {
        if (!best || crowding(store, member, avoid) < crowding(store, best, avoid))
            best = member;
    }
    ASSERT(best);
    return best;
}

struct member *member_near(struct store *store, struct member *preferred)
{
    if (preferred->online && preferred->free > MEMBER_MARGIN)
        return preferred;
    return member_for_data(store, NULL);
}
