#ifndef UCFS_CACHE_READAHEAD_PRIVATE_H
#define UCFS_CACHE_READAHEAD_PRIVATE_H

#include "cache/readahead/readahead.h"

#define SHARE_MIN 2 /* buffers: a reader's request may straddle two */

struct read_buffer {
    struct list link;         /* in its cursor's, in the order of reading */
    struct cursor *cursor;    /* NULL once it is dropped; the last borrower then frees it */
    struct read_buffer *next; /* of the same cluster */
    uint32_t cluster;
    uint64_t generation;
    struct span span;
    uint8_t *bytes;  /* from span.start */
    uint64_t unread; /* bytes of data that the reader has yet to take */
    unsigned borrowers;
    enum {
        BUFFER_READING,
        BUFFER_READY,
        BUFFER_BAD
    } state;

    /* A piece is often taken in two parts, and need be checked only once. */
    struct place checked;
    struct record checked_record;
};

/* Follows one reader. It stays while `users` is not 0, though they wait. */
struct cursor {
    struct list link, queue_link;
    struct list buffers;
    unsigned buffer_count;
    unsigned users;
    pthread_cond_t moved; /* a buffer is ready, or a run has ended */

    uint32_t ino, index; /* the first piece that has not been read; ino 0 if there is none */
    uint64_t wanted_end; /* a reader is waiting for that file up to this byte; or 0 */
    struct slice slice;  /* which that file is, if `sliced` */
    bool sliced;
    bool crossed;    /* the reader has gone on from one slice to the next */
    bool from_start; /* of the download, so it is likely to go on to the end */
    bool running;

    uint32_t reader_ino; /* the file that it last took from */
    uint64_t taken;      /* bytes, in order */
    unsigned runs;
    int64_t used_at; /* steady time */
};

/* ---- buffers.c. None of it waits. ---- */

void slots_init(struct readahead *ahead);
void slots_destroy(struct readahead *ahead);

/* Gives back the RAM of those that have not been needed since the last call, or are not `now`. */
void slots_trim(struct readahead *ahead, bool now);

/* Appends one to the cursor's, to be read. There must be a free slot. */
struct read_buffer *buffer_add(struct readahead *ahead, struct cursor *cursor, uint32_t cluster,
                               struct span span);
struct read_buffer *buffer_find(const struct readahead *ahead, const struct place *place);

/* It must not be being read. */
void buffer_drop(struct readahead *ahead, struct read_buffer *buffer);
void buffer_free_if_unused(struct readahead *ahead, struct read_buffer *buffer);

/* ---- cursors.c. None of it waits. ---- */

/* The one that is about to read this piece, or NULL. */
struct cursor *cursor_find(struct readahead *ahead, uint32_t ino, uint32_t index);

/* NULL if there is no room for another. */
struct cursor *cursor_add(struct readahead *ahead, uint32_t ino, uint32_t index);
void cursor_note_use(struct readahead *ahead, struct cursor *cursor, uint32_t ino);
void cursor_note_head(struct readahead *ahead, struct cursor *cursor, const struct piece *head,
                      const struct node *node);

/* If it has reached the end of a file, moves it to the next slice, or ends it. */
void cursor_settle(struct readahead *ahead, struct cursor *cursor);

/* Drops its buffers that came before `buffer`, but for the last `kept` of them. */
void cursor_drop_passed(struct readahead *ahead, struct cursor *cursor, const struct list *buffer,
                        unsigned kept);
void cursor_free_if_done(struct readahead *ahead, struct cursor *cursor);
void cursor_free(struct readahead *ahead, struct cursor *cursor);

/* How many buffers each may hold. */
unsigned cursors_share(const struct readahead *ahead);

/* Frees one whose reader seems to have gone. False if there is none. */
bool cursors_free_idle(struct readahead *ahead);

/* Now and then, frees all that have long been idle. */
void cursors_tidy(struct readahead *ahead);

/* ---- runs.c ---- */

/* Has a run read for a reader that is waiting, and returns after some progress. May wait. */
void run_await(struct readahead *ahead, struct cursor *cursor, unsigned device);

/* Queues the next run, if the reader has shown that it will want it and has nearly caught up. */
void run_consider(struct readahead *ahead, struct cursor *cursor);

/* A piece's first copy. False unless a device can be read for it. */
static inline bool place_on_device(const struct readahead *ahead, const struct node *node,
                                   uint32_t index, struct place *place)
{
    struct copies copies;

    index_get_copies(ahead->index, node, index, &copies);
    *place = copies.places[0];
    return copies.count && cluster_is_online(ahead->clusters, place->cluster) &&
           cluster_at(ahead->clusters, place->cluster)->state == STATE_DATA;
}

#endif
