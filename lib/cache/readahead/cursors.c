/* Which readers are being followed, and where each has got to. */
#include "cache/readahead/private.h"

#define CURSORS_MAX 256
#define NEAR_PIECES 4 /* the kernel's requests for one reader may overtake each other so far */

/* How long a reader may be silent: before others get its place, and before it loses it anyway. */
#define UNPROVEN_IDLE_TIME (100 * MILLISECOND)
#define IDLE_TIME SECOND
#define GONE_TIME (10 * SECOND)

static bool is_near(const struct cursor *cursor, uint32_t ino, uint32_t index)
{
    return cursor->ino == ino && index >= cursor->index && index - cursor->index <= NEAR_PIECES;
}

/* A proxy reads a file's header, and only then goes to the range that was asked for. */
static bool has_only_read_header(const struct readahead *ahead, const struct cursor *cursor,
                                 uint32_t ino)
{
    return cursor->ino == ino && !cursor->users && cursor->runs == 1 &&
           cursor->taken <= 2ULL * ahead->env->piece_bytes;
}

static void jump(struct cursor *cursor, uint32_t index)
{
    cursor->index = index;
    cursor->from_start = false;
    cursor->taken = 0;
    cursor->runs = 0;
}

struct cursor *cursor_find(struct readahead *ahead, uint32_t ino, uint32_t index)
{
    list_for_each (struct cursor, cursor, &ahead->cursors, link) {
        if (index > cursor->index && has_only_read_header(ahead, cursor, ino))
            jump(cursor, index);
        if (is_near(cursor, ino, index))
            return cursor;
    }
    return NULL;
}

struct cursor *cursor_add(struct readahead *ahead, uint32_t ino, uint32_t index)
{
    if (ahead->cursor_count >= MIN(ahead->slots.count / SHARE_MIN, CURSORS_MAX) &&
        !cursors_free_idle(ahead))
        return NULL;

    struct cursor *cursor = must_alloc(sizeof(*cursor));
    cursor->ino = ino;
    cursor->index = index;
    cursor->from_start = index <= 1;
    list_init(&cursor->link);
    list_init(&cursor->queue_link);
    list_init(&cursor->buffers);
    condition_init(&cursor->moved);
    cursor_note_use(ahead, cursor, ino);
    if (!ahead->cursor_count++) /* somebody has to notice when it goes idle */
        pthread_cond_signal(&ahead->queues[0].run_wanted);
    return cursor;
}

void cursor_note_use(struct readahead *ahead, struct cursor *cursor, uint32_t ino)
{
    cursor->crossed |= cursor->reader_ino && cursor->reader_ino != ino;
    cursor->reader_ino = ino;
    cursor->used_at = env_steady_time(ahead->env);
    list_append(&ahead->cursors, &cursor->link);
}

void cursor_note_head(struct readahead *ahead, struct cursor *cursor, const struct piece *head,
                      const struct node *node)
{
    struct record record = piece_record(head);

    if (cursor->sliced || cursor->ino != node->ino)
        return;
    cursor->sliced = slice_of(ahead->urls, &record, node, &cursor->slice);
    cursor->from_start &= !cursor->sliced || !cursor->slice.first;
}

void cursor_settle(struct readahead *ahead, struct cursor *cursor)
{
    struct slice_file next;
    struct node node;

    if (!index_get(ahead->index, cursor->ino, &node)) {
        cursor->ino = 0;
    } else if (cursor->index >= pieces_in(ahead->env, node.size)) {
        if (!cursor->sliced && !cursor->taken) /* its head may yet show it to be a slice */
            return;

        bool more = cursor->sliced && node.size >= cursor->slice.length &&
                    slice_step(&cursor->slice, true) &&
                    slice_find(ahead->urls, &cursor->slice, &next);
        cursor->ino = more ? next.node.ino : 0;
        cursor->index = 0;
        cursor->wanted_end = 0;
    }
}

void cursor_drop_passed(struct readahead *ahead, struct cursor *cursor, const struct list *buffer,
                        unsigned kept)
{
    for (; kept && buffer->prev != &cursor->buffers; kept--)
        buffer = buffer->prev;
    list_for_each (struct read_buffer, passed, &cursor->buffers, link) {
        if (&passed->link == buffer)
            return;
        buffer_drop(ahead, passed);
    }
}

void cursor_free(struct readahead *ahead, struct cursor *cursor)
{
    ASSERT(!cursor->users);
    cursor_drop_passed(ahead, cursor, &cursor->buffers, 0);
    list_remove(&cursor->link);
    list_remove(&cursor->queue_link);
    pthread_cond_destroy(&cursor->moved);
    free(cursor);
    if (!--ahead->cursor_count)
        slots_trim(ahead, true);
}

void cursor_free_if_done(struct readahead *ahead, struct cursor *cursor)
{
    if (!cursor->ino && !cursor->buffer_count && !cursor->users)
        cursor_free(ahead, cursor);
}

unsigned cursors_share(const struct readahead *ahead)
{
    int64_t now = env_steady_time(ahead->env);
    unsigned active = 0;

    list_for_each (const struct cursor, cursor, &ahead->cursors, link)
        active += cursor->users || (cursor->runs > 1 && now - cursor->used_at < IDLE_TIME);
    return MAX(ahead->slots.count / MAX(active, 1), SHARE_MIN);
}

bool cursors_free_idle(struct readahead *ahead)
{
    int64_t now = env_steady_time(ahead->env);

    list_for_each (struct cursor, cursor, &ahead->cursors, link) {
        if (!cursor->users &&
            now - cursor->used_at >= (cursor->runs > 1 ? IDLE_TIME : UNPROVEN_IDLE_TIME)) {
            cursor_free(ahead, cursor);
            return true;
        }
    }
    return false;
}

void cursors_tidy(struct readahead *ahead)
{
    int64_t now = env_steady_time(ahead->env);

    if (now - ahead->tidied_at < IDLE_TIME)
        return;
    ahead->tidied_at = now;
    list_for_each (struct cursor, cursor, &ahead->cursors, link) {
        if (!cursor->users && now - cursor->used_at >= GONE_TIME)
            cursor_free(ahead, cursor);
    }
    slots_trim(ahead, false);
}
