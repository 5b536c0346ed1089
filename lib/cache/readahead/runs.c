/* How far to read for a cursor, and when. */
#include "cache/readahead/private.h"

#define RUN_SEEKS 8 /* a longest run takes as long as this many seeks */
#define RUN_BYTES_FLOOR (2 * MIB)
#define PROVEN_BYTES (2 * MIB) /* until a reader has taken this, it gets a run only by waiting */
#define GROWTH \
    4 /* a run is this many times what has been taken; in a range, this many times less */
#define GAP_MAX (128 * KIB) /* that is read through */
#define STEPS_MAX 512       /* pieces looked at for one buffer, in one hold of the lock */
#define NEWCOMERS_IN_A_ROW 4
#define TIDY_TIME SECOND

struct run {
    struct cursor *cursor;
    uint64_t left;  /* bytes that it may still read */
    unsigned steps; /* left, for this buffer */
    bool exact;     /* otherwise it goes on to the end of a cluster */
    bool adjoins;   /* the next buffer starts where the last one ended */
};

/* However much is wanted: other readers and the writer wait for it to end. */
static uint64_t longest_run(const struct readahead *ahead, unsigned device)
{
    return MAX((uint64_t)RUN_SEEKS * member_seek_bytes(&ahead->members->each[device]),
               RUN_BYTES_FLOOR);
}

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
    return MIN(MAX(grown, seek_bytes), longest_run(ahead, device));
}

static uint64_t wanted_bytes(const struct readahead *ahead, const struct cursor *cursor)
{
    return excess(cursor->wanted_end, (uint64_t)cursor->index * ahead->env->piece_bytes);
}

/* Is the piece at the cursor one to read? A staged cluster is in RAM, and may yet grow. */
static bool find_place(const struct readahead *ahead, const struct node *node, uint32_t index,
                       struct place *place)
{
    return place_on_device(ahead, node, index, place) && !ram_find(ahead->ram, node->ino, index) &&
           !buffer_find(ahead, place);
}

/* Moves the cursor to the next piece to read, and returns its bytes of data; or 0. */
static uint32_t peek(struct readahead *ahead, struct run *run, struct place *place)
{
    struct cursor *cursor = run->cursor;
    struct node node;

    for (; run->steps; cursor->index++) {
        run->steps--;
        cursor_settle(ahead, cursor);
        if (!index_get(ahead->index, cursor->ino, &node) ||
            (cursor->ino != cursor->reader_ino && !cursor->crossed))
            return 0;

        uint64_t rest = excess(node.size, (uint64_t)cursor->index * ahead->env->piece_bytes);
        if (!rest)
            return 0;
        if (find_place(ahead, &node, cursor->index, place))
            return MIN(rest, MIN(place->length, ahead->env->piece_bytes));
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
    uint64_t total = 0;

    run->steps = STEPS_MAX;

    uint32_t bytes = peek(ahead, run, &place);
    if (!bytes)
        return NULL;

    uint32_t cluster = place.cluster;
    struct span span = window_span(super, &place, 0);
    span.start = run->adjoins && span.start <= GAP_MAX ? 0 : span.start;
    do {
        span.end = MAX(span.end, window_span(super, &place, 0).end);
        total += bytes;
        run->cursor->index++;
        bytes = peek(ahead, run, &place);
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
    uint64_t wanted = MIN(wanted_bytes(ahead, cursor), longest_run(ahead, device));
    struct run run = {.cursor = cursor, .left = MAX(run_bytes(ahead, cursor, device), wanted)};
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
    struct run_queue *queue = &ahead->queues[device];

    if (cursor->running || !list_empty(&cursor->queue_link))
        return;
    list_append(cursor->runs ? &queue->established : &queue->newcomers, &cursor->queue_link);
    pthread_cond_signal(&queue->run_wanted);
}

/* A new reader's first bytes are as urgent as a small object, but must not starve the others. */
static struct cursor *next_in_queue(struct run_queue *queue)
{
    bool newcomer =
        !list_empty(&queue->newcomers) &&
        (queue->newcomers_in_a_row < NEWCOMERS_IN_A_ROW || list_empty(&queue->established));

    queue->newcomers_in_a_row =
        newcomer ? MIN(queue->newcomers_in_a_row + 1, NEWCOMERS_IN_A_ROW) : 0;
    return list_first(struct cursor, newcomer ? &queue->newcomers : &queue->established,
                      queue_link);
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

void run_consider(struct readahead *ahead, struct cursor *cursor)
{
    struct run run = {.cursor = cursor, .steps = STEPS_MAX};
    struct place next;

    if (cursor->taken < PROVEN_BYTES || cursor->running || !list_empty(&cursor->queue_link) ||
        !peek(ahead, &run, &next))
        return;

    unsigned device = cluster_device(next.cluster);
    uint64_t buffers = run_bytes(ahead, cursor, device) / ahead->env->super.cluster_size;
    if (cursor->buffer_count <= 1 ||
        (cursor->buffer_count <= buffers / 4 && cursor->buffer_count <= cursors_share(ahead) / 4))
        enqueue(ahead, cursor, device);
}

bool readahead_step(struct readahead *ahead, unsigned device)
{
    cursors_tidy(ahead);

    struct cursor *cursor = next_in_queue(&ahead->queues[device]);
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
        env_wait_for(ahead->env, &ahead->queues[device].run_wanted, TIDY_TIME);
    else
        env_wait(ahead->env, &ahead->queues[device].run_wanted);
}

void readahead_wake_all(struct readahead *ahead)
{
    for (unsigned device = 0; device < UCFS_DEVICES_MAX; device++)
        pthread_cond_signal(&ahead->queues[device].run_wanted);
}
