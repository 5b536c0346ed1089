/* Reads part of a cluster, and finds the live records in it. */
#ifndef UCFS_STORE_READER_H
#define UCFS_STORE_READER_H

#include "store/store.h"

/* Bytes of one cluster, as they were in one generation. */
struct excerpt {
    uint32_t id;
    uint64_t generation;
    struct span span;
    const uint8_t *bytes; /* from span.start */
    uint8_t *buffer;      /* owned; NULL if `bytes` is the writer's, and good only until a wait */
    uint32_t next;        /* where excerpt_next() goes on, in `bytes` */
};

/* `span` is whole blocks. Close the excerpt whatever the result. May wait. */
int excerpt_read(struct store *store, uint32_t id, struct span span, struct excerpt *excerpt);
void excerpt_close(struct store *store, struct excerpt *excerpt);

struct live_record {
    struct record record;
    struct node node;
    struct place place;
};

/* The next record that passes its checksum, that the index points to, and that has its key. */
bool excerpt_next(struct store *store, struct excerpt *excerpt, struct live_record *live);

/* Does the index point at `place` for this piece? Fills in `node`, and the rest of `place`. */
bool place_is_current(const struct store *store, uint32_t ino, uint32_t piece, struct place *place,
                      struct node *node);

/* Logs and counts a copy that could not be read, and gives it up. */
void reader_condemn(struct store *store, struct node *node, uint32_t piece,
                    const struct place *place);

#endif
