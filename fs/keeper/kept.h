/*
 * The daemon's side of the keeper: descriptors and memory that outlive it, and its reports.
 *
 * A daemon can be killed between any two instructions, so whatever is in kept memory is changed in
 * an order that leaves it safe to go on from. Without a keeper these calls still work, and nothing
 * is kept. Any thread may make them, unless they say otherwise.
 */
#ifndef UCFS_KEEPER_KEPT_H
#define UCFS_KEEPER_KEPT_H

#include <stdatomic.h>
#include <stddef.h>

#include "wire.h"

/* Of the keys, and of everything in kept memory. A daemon takes over only from its own version. */
#define KEPT_VERSION 1

enum {
    KEY_FUSE = KEY_ABORT + 1,
    KEY_MOUNT,
    KEY_SHADOW,
    KEY_REQUESTS,
    KEY_REFERENCES,
    KEY_MORE_REFERENCES,
    KEY_BOARD,
    KEY_HUB,
    KEY_HOLDS,
    KEY_NAMES_HELD,
    KEY_CLIENT_RECORDS,
    KEY_DEVICES = 32, /* three for each */
    KEY_CLAIMS = 96,
    KEY_CLIENTS = 128, /* four for each */
};

/* Keeps the compiler from moving a store to kept memory past another. */
static inline void kept_in_order(void)
{
    atomic_signal_fence(memory_order_seq_cst);
}

/* ---- The keeper (kept.c) ---- */

/* Before there are threads. The second is for a successor; 0 or a negative errno. */
void kept_begin(const struct briefing *given);
int kept_read_briefing(int fd);

const struct briefing *kept_briefing(void);

/* There will be no successor, so nothing more need be kept. */
void kept_give_up(void);
bool kept_is_whole(void);

/* `text` may be NULL, and `fd` -1. False if the keeper has gone. */
bool kept_report(enum report_kind kind, const char *text, int fd);

/* Safe in a signal handler. */
void kept_report_signal(int number);

/* Returns once the keeper has closed all that it kept. */
void kept_finish(void);

/* ---- Descriptors (kept.c) ---- */

/* The descriptor stays the caller's, and may be -1. False, with errno set, if it is not kept. */
bool kept_put(unsigned key, int fd);
void kept_drop(unsigned key);

/* An inherited one, which is then the caller's; or -1. */
int kept_take(unsigned key);
bool kept_is_inherited(unsigned key); /* and not yet taken */

/* ---- Memory (memory.c). It starts as zeros, and only the pages in use take up RAM. ---- */

/* Chunks of one size, which are mapped as they are needed. Its user guards it. */
struct kept_table {
    unsigned key;
    size_t chunk_bytes, chunks_max;

    int fd;        /* -1 if it is not kept */
    size_t count;  /* above every chunk that has been made, by any daemon */
    void **chunks; /* owned; NULL until it is first used */
};

#define KEPT_TABLE(table_key, bytes, most)                               \
    {                                                                    \
        .key = (table_key), .chunk_bytes = (bytes), .chunks_max = (most) \
    }

/* NULL if there is no memory. */
void *kept_table_make(struct kept_table *table, size_t index);

/* The same, but NULL too if that chunk is past all that have been made. */
void *kept_table_find(struct kept_table *table, size_t index);

/* Zeroes a chunk, and gives back its RAM. */
void kept_table_wipe(const struct kept_table *table, void *chunk);

/* Leaves the keeper's copy alone. */
void kept_table_close(struct kept_table *table);

#endif
