/* Lends what has been read ahead, and learns from that where each reader is. */
#include "cache/readahead/private.h"

#define RUNS_AWAITED_MAX 8

void readahead_init(struct readahead *ahead)
{
    list_init(&ahead->cursors);
    for (unsigned device = 0; device < UCFS_DEVICES_MAX; device++) {
        list_init(&ahead->queues[device].newcomers);
        list_init(&ahead->queues[device].established);
        condition_init(&ahead->queues[device].run_wanted);
    }
}

void readahead_start(struct readahead *ahead)
{
    slots_init(ahead);
}

void readahead_destroy(struct readahead *ahead)
{
    list_for_each (struct cursor, cursor, &ahead->cursors, link)
        cursor_free(ahead, cursor);
    map_clear(&ahead->by_cluster);
    slots_destroy(ahead);
    for (unsigned device = 0; device < UCFS_DEVICES_MAX; device++)
        pthread_cond_destroy(&ahead->queues[device].run_wanted);
}

/* The loader reads a smaller file whole, with its group. */
static bool is_large(const struct readahead *ahead, const struct node *node)
{
    return node->size > ahead->env->super.cluster_size;
}

/* Fills in the loan's node and place. False unless the piece has to come from a device. */
static bool locate(const struct readahead *ahead, uint32_t ino, struct loan *loan)
{
    return !ram_find(ahead->ram, ino, loan->index) && index_get(ahead->index, ino, &loan->node) &&
           place_on_device(ahead, &loan->node, loan->index, &loan->place);
}

static struct cursor *start_cursor(struct readahead *ahead, const struct loan *loan)
{
    const struct piece *head = ram_find(ahead->ram, loan->node.ino, 0);
    struct cursor *cursor =
        is_large(ahead, &loan->node) ? cursor_add(ahead, loan->node.ino, loan->index) : NULL;

    if (cursor && head)
        cursor_note_head(ahead, cursor, head, &loan->node);
    return cursor;
}

/* Waits until the cursor's next run has taken in the piece, or is over. False if it is stuck. */
static bool await_cursor(struct readahead *ahead, struct cursor *cursor, const struct loan *loan,
                         uint64_t end)
{
    uint64_t was_at = key_pair(cursor->ino, cursor->index);
    bool was_running = cursor->running;
    unsigned runs = cursor->runs;

    cursor->users++;
    cursor->wanted_end = MAX(cursor->wanted_end, end);
    cursor_note_use(ahead, cursor, loan->node.ino);
    if (!cursor->running)
        cursor_drop_passed(ahead, cursor, &cursor->buffers, 1);
    while (cursor->runs == runs && !buffer_find(ahead, &loan->place))
        run_await(ahead, cursor, cluster_device(loan->place.cluster));
    cursor->users--;

    bool progress = was_running || was_at != key_pair(cursor->ino, cursor->index);
    cursor_free_if_done(ahead, cursor);
    return progress;
}

static void await_buffer(struct readahead *ahead, struct cursor *cursor)
{
    cursor->users++;
    env_wait(ahead->env, &cursor->moved);
    cursor->users--;
    cursor_free_if_done(ahead, cursor);
}

static void lend(struct readahead *ahead, struct read_buffer *buffer, struct loan *loan)
{
    loan->buffer = buffer;
    loan->record = buffer->checked_record;
    loan->sound = buffer->checked.length && place_equal(&buffer->checked, &loan->place);
    buffer->borrowers++;
    cursor_note_use(ahead, buffer->cursor, loan->node.ino);
    cursor_drop_passed(ahead, buffer->cursor, &buffer->link, 1);
}

bool readahead_borrow(struct readahead *ahead, uint32_t ino, uint32_t index, uint64_t end,
                      struct loan *loan)
{
    bool waited = false;

    loan->buffer = NULL;
    loan->index = index;
    for (unsigned runs = 0; locate(ahead, ino, loan); waited = true) {
        struct read_buffer *buffer = buffer_find(ahead, &loan->place);

        if (buffer && buffer->state == BUFFER_READING) {
            await_buffer(ahead, buffer->cursor);
            continue;
        }
        if (buffer && buffer->state == BUFFER_READY)
            lend(ahead, buffer, loan);
        if (buffer || runs == RUNS_AWAITED_MAX)
            break;

        struct cursor *cursor = cursor_find(ahead, ino, index);
        if (!cursor && (runs || !(cursor = start_cursor(ahead, loan))))
            break;
        runs = await_cursor(ahead, cursor, loan, end) ? runs + 1 : RUNS_AWAITED_MAX;
    }
    return waited;
}

bool loan_check(const struct readahead *ahead, struct loan *loan)
{
    const struct read_buffer *buffer = loan->buffer;
    const uint8_t *bytes = buffer->bytes + (place_offset(&loan->place) - buffer->span.start);

    if (!loan->sound)
        loan->sound =
            record_decode(&ahead->env->super, buffer->generation, bytes, loan->place.length,
                          &loan->record) &&
            loan->record.ino == loan->node.ino && loan->record.piece == loan->index &&
            record_suits_node(&ahead->env->super, &loan->record, &loan->place, &loan->node);
    return loan->sound;
}

static void note_taken(struct readahead *ahead, struct read_buffer *buffer, const struct loan *loan,
                       uint32_t taken)
{
    struct cursor *cursor = buffer->cursor;
    const struct piece *head = loan->index ? NULL : ram_find(ahead->ram, loan->node.ino, 0);

    buffer->checked = loan->place;
    buffer->checked_record = loan->record;
    buffer->unread = excess(buffer->unread, taken);
    if (!buffer->unread)
        buffer_drop(ahead, buffer);
    if (head)
        cursor_note_head(ahead, cursor, head, &loan->node);
    cursor->taken += taken;
    cursor_settle(ahead, cursor);
    run_consider(ahead, cursor);
    cursor_free_if_done(ahead, cursor);
}

void readahead_give_back(struct readahead *ahead, const struct loan *loan, uint32_t taken)
{
    struct read_buffer *buffer = loan->buffer;

    buffer->borrowers--;
    if (!buffer->cursor)
        buffer_free_if_unused(ahead, buffer);
    else if (loan->sound)
        note_taken(ahead, buffer, loan, taken);
    else
        buffer->state = BUFFER_BAD;
}

void readahead_note_head(struct readahead *ahead, const struct piece *head, const struct node *node)
{
    struct record record = piece_record(head);
    struct slice_file next;
    struct slice slice;

    /* A larger slice gets its cursor when it is first read. */
    if (is_large(ahead, node) || !slice_of(ahead->urls, &record, node, &slice))
        return;

    bool from_start = !slice.first;
    if (node->size < slice.length || !slice_step(&slice, true) ||
        !slice_find(ahead->urls, &slice, &next) || cursor_find(ahead, next.node.ino, 0))
        return;

    struct cursor *cursor = cursor_add(ahead, next.node.ino, 0);
    if (!cursor)
        return;
    cursor->slice = slice;
    cursor->sliced = true;
    cursor->from_start = from_start;
    cursor->reader_ino = node->ino;
    cursor->taken = node->size;
}
