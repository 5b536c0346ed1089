/*
 * Lays records into cluster-sized buffers, and writes those out in long runs. Each device has an
 * open cluster for each stream. A commit writes what they hold so far, and later records go after
 * the next block boundary: no block is ever written twice. All of this needs the turn.
 */
#ifndef UCFS_STORE_WRITER_H
#define UCFS_STORE_WRITER_H

#include "store/store.h"

struct staged {
    struct list link; /* in store->staged, oldest first */
    uint32_t id;
    uint8_t *bytes;
    uint32_t used, written;
    bool open;   /* takes more records */
    bool alone;  /* a write that it shared failed: the next will tell whose fault that was */
    bool failed; /* a write failed: its records must move */
};

struct outgoing {
    struct record record; /* its pointers stay the caller's */
    struct place place;   /* where it went */
};

/*
 * Lays out one group: records that are read together. If it has hinted ones and can, it starts
 * a new cluster rather than being split. Does not wait. Returns how many records it placed, fewer
 * than `count` only if no cluster is free; the caller must tree_place() them before it next calls.
 */
size_t writer_add_group(struct store *store, struct member *member, enum stream stream,
                        struct outgoing *group, size_t count);

/* What is left of the open cluster; 0 if there is none. */
uint32_t writer_room(const struct store *store, const struct member *member, enum stream stream);

/* A stream of `member` that will not put a record in cluster `avoid`. */
enum stream writer_stream_avoiding(const struct member *member, enum stream wish, uint32_t avoid);

/* Writes the full clusters, and with `all` the open ones too. Marks those that fail. May wait. */
void writer_write(struct store *store, bool all);

/* Stops filling a cluster. */
void writer_close(struct store *store, struct staged *staged);

/* Frees a closed cluster's buffer. */
void writer_release(struct store *store, struct staged *staged);

/* Any thread may look: the cluster must be in STATE_STAGED. */
struct staged *writer_find(struct store *store, uint32_t id);

void writer_destroy(struct store *store);

#endif
