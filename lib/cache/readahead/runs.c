/* How far to read for a cursor, and when. */
#include "cache/readahead/private.h"

#define RUN_SEEKS 8 /* a longest run takes as long as this many seeks */
#define RUN_BYTES_FLOOR (2 * MIB)
#define PROVEN_BYTES (2 * MIB) /* until a reader has taken this, it gets a run only by waiting */
#define GROWTH \
    4 /* a run is this many times what has been taken; in a range, this many times less */
#define GAP_MAX (128 * KIB) /* that is read through */
#define SKIPS_MAX 256       /* pieces, in one hold of the lock */
#define TIDY_TIME SECOND

struct run {
    struct cursor *cursor;
    uint64_t left; /* bytes that it may still read */
    bool exact;    /* otherwise it goes on to the end of a cluster */
    bool adjoins;  /* the next buffer starts where the last one ended */
};

/*
 * What may be read in vain costs no more than a seek at first, and then grows with what the reader
 * has taken. One that starts in the middle wants a range, and at first gets just that.
 */
static uint64_t run_bytes(const struct readahead *ahead, const struct cursor *cursor,
                          unsigned device)
{
    uint64_t seek_bytes = member_seek_bytes(&ahead->members->each[device]);
    uint64_t grown = cursor->from_start ? cursor->taken * GROWTH : cursor->taken / GROWTH;

    if (!cursor->from_start && !cursor->runs && cursor->index)
        return 0;
    return MIN(MAX(grown, seek_bytes), MAX(RUN_SEEKS * seek_bytes, RUN_BYTES_FLOOR));
}

static uint64_t wanted_bytes(const struct readahead *ahead, const struct cursor *cursor)
{
    return excess(cursor->wanted_end, (uint64_t)cursor->index * ahead->env->piece_bytes);
}

/* Is the piece at the cursor one to read? A staged cluster is in RAM, and may yet grow. */
static bool find_place(const struct readahead *ahead, const struct node *node, uint32_t index,
                       struct place *place)
{
    struct copies copies;

    index_get_copies(ahead->index, node, index, &copies);
    *place = copies.places[0];
    return copies.count && cluster_is_online(ahead->clusters, place->cluster) &&
           cluster_at(ahead->clusters, place->cluster)->state == STATE_DATA &&
           !ram_find(ahead->ram, node->ino, index) && !buffer_find(ahead, place);
}

/* Moves the cursor to the next piece to read, and returns its bytes of data; or 0. */
static uint32_t peek(struct readahead *ahead, struct cursor *cursor, struct place *place)
{
    struct node node;

    for (unsigned skips = 0; skips < SKIPS_MAX; skips++, cursor->index++) {
        cursor_settle(ahead, cursor);
        if (!index_get(ahead->index, cursor->ino, &node) ||
            (cursor->ino != cursor->reader_ino && !cursor->crossed))
            return 0;

        uint64_t rest = excess(node.size, (uint64_t)cursor->index * ahead->env->piece_bytes);
        if (!rest || find_place(ahead, &node, cursor->index, place))
            return MIN(rest, ahead->env->piece_bytes);
    }
    return 0;
}

static bool follows_closely(const struct readahead *ahead, uint32_t cluster, struct span span,
                            const struct place *next)
{
    uint32_t cluster_size = ahead->env->super.cluster_size;

    if (next->cluster == cluster)
        return place_offset(next) >= span.start && place_offset(next) <= span.end + GAP_MAX;
    return next->cluster == cluster + 1 && cluster_size - span.end + place_offset(next) <= GAP_MAX;
}

/* Adds a buffer for the next pieces, as far as they follow on in one cluster. NULL if none. */
static struct read_buffer *plan_buffer(struct readahead *ahead, struct run *run)
{
    const struct superblock *super = &ahead->env->super;
    struct place place;
    uint32_t bytes = peek(ahead, run->cursor, &place);
    uint64_t total = 0;

    if (!bytes)
        return NULL;

    uint32_t cluster = place.cluster;
    struct span span = window_span(super, &place, 0);
    span.start = run->adjoins && span.start <= GAP_MAX ? 0 : span.start;
    do {
        span.end = MAX(span.end, window_span(super, &place, 0).end);
        total += bytes;
        run->cursor->index++;
        bytes = peek(ahead, run->cursor, &place);
        run->adjoins = bytes && follows_closely(ahead, cluster, span, &place);
    } while (run->adjoins && place.cluster == cluster && (total < run->left || !run->exact));
    run->left = excess(run->left, total);
    run->adjoins &= run->left > 0;
    if (run->adjoins)
        span.end = super->cluster_size;

    struct read_buffer *buffer = buffer_add(ahead, run->cursor, cluster, span);
    buffer->unread = total;
    return buffer;
}

static bool read_buffer(struct readahead *ahead, struct read_buffer *buffer)
{
    int err = members_read(ahead->members, buffer->cluster, buffer->span.start, buffer->bytes,
                           buffer->span.end - buffer->span.start);

    buffer->state = err ? BUFFER_BAD : BUFFER_READY;
    ahead->env->counters.read_ahead_bytes += buffer->unread;
    pthread_cond_broadcast(&buffer->cursor->moved);
    return !err;
}

/* Readers hold half a run on average, so a run may be twice a share while others have slots left.
 */
static bool has_room(struct readahead *ahead, const struct cursor *cursor)
{
    unsigned share = cursors_share(ahead);

    if (cursor->buffer_count >= share)
        return cursor->buffer_count < 2 * share && ahead->slots.free > share / 2;
    while (!ahead->slots.free)
        if (!cursors_free_idle(ahead))
            return false;
    return true;
}

/* It ends where the disk would have to seek, so that the next reader has its turn. */
static void read_run(struct readahead *ahead, struct cursor *cursor, unsigned device)
{
    cursor->users++;
    cursor->running = true;
    list_remove(&cursor->queue_link);

    bool turn = members_take_turn(ahead->members, device);
    struct run run = {.cursor = cursor,
                      .left = MAX(run_bytes(ahead, cursor, device), wanted_bytes(ahead, cursor))};
    struct read_buffer *buffer;

    run.exact = run.left < ahead->env->super.cluster_size;
    while (has_room(ahead, cursor) && (buffer = plan_buffer(ahead, &run)) &&
           read_buffer(ahead, buffer) && run.adjoins)
        continue;
    members_end_turn(ahead->members, device, turn);
    cursor->runs++;
    cursor->wanted_end = 0;
    cursor->running = false;
    cursor->users--;
    pthread_cond_broadcast(&cursor->moved);
}

static void enqueue(struct readahead *ahead, struct cursor *cursor, unsigned device)
{
    if (cursor->running || !list_empty(&cursor->queue_link))
        return;
    /* A new reader's first bytes are as urgent as a small object. */
    if (cursor->runs)
        list_append(&ahead->queues[device], &cursor->queue_link);
    else
        list_prepend(&ahead->queues[device], &cursor->queue_link);
    pthread_cond_signal(&ahead->run_wanted[device]);
}

void run_await(struct readahead *ahead, struct cursor *cursor, unsigned device)
{
    bool in_turn = member_seeks_slowly(&ahead->members->each[device]) && !ahead->env->threadless;

    /* A device that does not seek is faster with several requests at once. */
    if (!cursor->running && !in_turn) {
        read_run(ahead, cursor, device);
        return;
    }
    enqueue(ahead, cursor, device);
    env_wait(ahead->env, &cursor->moved);
}

void run_consider(struct readahead *ahead, struct cursor *cursor, unsigned device)
{
    if (!cursor->ino || cursor->taken < PROVEN_BYTES || cursor->running ||
        !list_empty(&cursor->queue_link) || (cursor->ino != cursor->reader_ino && !cursor->crossed))
        return;

    uint64_t buffers = MIN(run_bytes(ahead, cursor, device) / ahead->env->super.cluster_size,
                           cursors_share(ahead));
    if (cursor->buffer_count <= MAX(buffers / 4, 1))
        enqueue(ahead, cursor, device);
}

bool readahead_step(struct readahead *ahead, unsigned device)
{
    cursors_tidy(ahead);

    struct cursor *cursor = list_first(struct cursor, &ahead->queues[device], queue_link);
    if (!cursor)
        return false;
    read_run(ahead, cursor, device);
    cursor_free_if_done(ahead, cursor);
    ram_trim(ahead->ram);
    return true;
}

void readahead_sleep(struct readahead *ahead, unsigned device)
{
    if (!device && (ahead->cursor_count || ahead->slots.resident))
        env_wait_for(ahead->env, &ahead->run_wanted[device], TIDY_TIME);
    else
        env_wait(ahead->env, &ahead->run_wanted[device]);
}

void readahead_wake_all(struct readahead *ahead)
{
    for (unsigned device = 0; device < UCFS_DEVICES_MAX; device++)
        pthread_cond_signal(&ahead->run_wanted[device]);
}
