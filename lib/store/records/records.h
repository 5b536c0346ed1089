/*
 * Records into data clusters, out of them, and from one to another: writer, reader and cleaner.
 *
 * Owns: the staged clusters and their buffers. Each device has an open one for each stream.
 * Promises: no block that a commit needs is overwritten. A commit writes what the open clusters
 * hold so far, and later records go after the next block boundary. A record is handed out only if
 * it passes its checksum and the index points to it.
 * Guarded by: the lock; the writer and the cleaner also need the write lock.
 */
#ifndef UCFS_STORE_RECORDS_H
#define UCFS_STORE_RECORDS_H

#include "store/space/space.h"
#include "store/tree/tree.h"

/* These kinds of record die at different rates, so they are kept apart. */
enum stream {
    STREAM_NEW,
    STREAM_SURVIVORS, /* of a cleaning */
    STREAM_DOWNLOADS,
    STREAMS
};

_Static_assert(STREAMS == OPEN_CLUSTERS, "space is set aside for each stream");

struct records {
    struct env *env;
    struct members *members;
    const struct index *index;
    struct clusters *clusters;
    struct journal *journal;
    struct tree *tree;
    const struct accounting *accounting;

    struct list staged; /* clusters being filled or written, oldest first; owns them */
    struct staged *open[UCFS_DEVICES_MAX][STREAMS];
    uint16_t group; /* the last group number given out */
    uint32_t clean_cursors[UCFS_DEVICES_MAX];
};

void records_init(struct records *records);
void records_destroy(struct records *records);

/* ---- The writer (writer.c, flush.c) ---- */

struct outgoing {
    struct record record; /* its pointers stay the caller's */
    struct place place;   /* where it went */
};

/*
 * Lays out one group. If it has hinted records and can, it starts a new cluster rather than being
 * split. Does not wait. Returns how many records it placed, fewer than `count` only if no cluster
 * is free; the caller must tree_place() them before it next calls.
 */
size_t writer_add_group(struct records *records, unsigned device, enum stream stream,
                        struct outgoing *group, size_t count);

/*
 * Lays out records that fit in the open cluster, or else in a new one, as a group for each file.
 * False if no cluster is free. It copies them without the lock, so it waits: their bytes must not
 * change meanwhile, and the caller must tree_place() only those that are still current.
 */
bool writer_add_unlocked(struct records *records, unsigned device, enum stream stream,
                         struct outgoing *outgoing, size_t count);

/* What is left of the open cluster; 0 if there is none. */
uint32_t writer_room(const struct records *records, unsigned device, enum stream stream);

/* A stream of that device that will not put a record in cluster `avoid`. */
enum stream writer_stream_avoiding(const struct records *records, unsigned device, enum stream wish,
                                   uint32_t avoid);

/* Stops filling a cluster, which must be in STATE_STAGED. */
void writer_close(struct records *records, uint32_t id);

/* The same for a stream's open cluster, if it has one. */
void writer_close_stream(struct records *records, unsigned device, enum stream stream);

/* Stages a predecessor's cluster again, closed, if anything in it is live. */
void writer_inherit(struct records *records, const struct shadow_cluster *left);

/* The oldest staged cluster that has something to evict, or NO_CLUSTER. */
uint32_t writer_oldest_evictable(const struct records *records);

/*
 * Writes the full clusters in long runs, and with `all` the open ones too. The records of any that
 * fails are moved and written again. Returns how many failed, or a negative errno. May wait.
 */
int writer_flush(struct records *records, bool all);

/* ---- The reader (reader.c) ---- */

/* Bytes of one cluster, as they were in one generation. */
struct cluster_view {
    uint32_t id;
    uint64_t generation;
    struct span span;
    const uint8_t *bytes; /* from span.start */
    uint8_t *buffer;      /* owned; NULL if `bytes` is the writer's, and good only until a wait */
    uint32_t next;        /* where reader_next() goes on, in `bytes` */
};

struct live_record {
    struct record record;
    struct node node;
    struct place place;
};

/* `span` is whole blocks. Close the view whatever the result. May wait. */
int reader_open(struct records *records, uint32_t id, struct span span, struct cluster_view *view);
void reader_close(struct records *records, struct cluster_view *view);

/* The next record that passes its checksum, that the index points to, and that has its key. */
bool reader_next(const struct records *records, struct cluster_view *view,
                 struct live_record *live);

/* Logs and counts a copy that could not be read, and gives it up. */
void reader_drop_damaged(struct records *records, struct node *node, uint32_t piece,
                         const struct place *place);

/* ---- The cleaner (cleaner.c) ---- */

/* The cluster that is most worth cleaning and at most `percent` live, or NO_CLUSTER. */
uint32_t cleaner_choose(struct records *records, unsigned percent);

/* As reader_open(), for all that is live in a data cluster but for any bad spots. */
int cleaner_read(struct records *records, uint32_t id, struct cluster_view *view);

/*
 * Moves the view's live records, group by group, but for those of the inodes in `stay` (which may
 * be NULL). Records that should be there and are not are given up as damaged. May wait.
 */
int cleaner_move(struct records *records, struct cluster_view *view, const struct map *stay);

/* Both of those. */
int cleaner_clean(struct records *records, uint32_t id);

#endif
