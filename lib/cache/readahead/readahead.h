/*
 * Reads large files and sliced downloads in long runs, ahead of their readers.
 *
 * Owns: a cursor for each such reader, and the buffers that are read for them: up to a third of
 * mem=, in equal shares. A buffer holds part of one cluster just as it is on the disk.
 * Promises: it only ever saves I/O. A record is lent only from where the index now has it, and
 * checked before it is used. Whatever it lacks, or finds damaged, is left to the loader.
 * Guarded by: the lock. A buffer's bytes do not change while they are lent, and need none.
 *
 * A run is a cluster at a time, so a small read waits for one cluster and not for the run. It grows
 * with what the reader has taken, up to several times what a seek costs on that device.
 */
#ifndef UCFS_CACHE_READAHEAD_H
#define UCFS_CACHE_READAHEAD_H

#include "cache/url/url.h"
#include "store/clusters/clusters.h"

/* Slots of a cluster each, in one mapping. The lowest are used first, so the rest take no RAM. */
struct slots {
    uint8_t *memory; /* NULL until the first is taken */
    bool *taken;
    uint32_t count, free;
    uint32_t resident; /* those below this may take RAM */
    uint32_t needed;   /* those below this have been used since the last trim */
};

/* The cursors that wait for a run on one device. */
struct run_queue {
    struct list newcomers, established;
    unsigned newcomers_in_a_row;
    pthread_cond_t run_wanted;
};

struct readahead {
    struct env *env;
    struct members *members;
    const struct index *index;
    const struct clusters *clusters;
    struct ram *ram;
    const struct urls *urls;

    struct slots slots;
    struct map by_cluster; /* the first of a chain of buffers */
    struct list cursors;   /* least recently used first; owns them, and they their buffers */
    unsigned cursor_count;
    struct run_queue queues[UCFS_DEVICES_MAX];
    int64_t tidied_at; /* steady time */
};

/* One piece's record in a buffer. */
struct loan {
    struct read_buffer *buffer; /* NULL: there is none */
    struct node node;           /* as it was at the loan */
    struct place place;
    uint32_t index;
    struct record record; /* once it is `sound`; points into the buffer */
    bool sound;
};

/* These three are called without the lock; the second once the geometry is known. */
void readahead_init(struct readahead *ahead);
void readahead_start(struct readahead *ahead);
void readahead_destroy(struct readahead *ahead);

/* ---- For readers (readahead.c) ---- */

/*
 * Lends a piece that is not in RAM, if it has been read ahead or is worth a run. The caller wants
 * the file up to byte `end`. Returns whether it waited.
 */
bool readahead_borrow(struct readahead *ahead, uint32_t ino, uint32_t index, uint64_t end,
                      struct loan *loan);

/* Fills in the record, and says whether it is sound. Needs no lock. */
bool loan_check(const struct readahead *ahead, struct loan *loan);

/* Ends a loan, of whose data so many bytes were taken. Does not wait. */
void readahead_give_back(struct readahead *ahead, const struct loan *loan, uint32_t taken);

/* A reader has had this head from a disk. If it is a slice, the next may be wanted too. */
void readahead_note_head(struct readahead *ahead, const struct piece *head,
                         const struct node *node);

/* ---- For a thread on each device (runs.c). These may wait. ---- */

/* Reads one run. False if none was wanted. */
bool readahead_step(struct readahead *ahead, unsigned device);

/* Until a run is wanted, it is time to look for idle cursors, or readahead_wake_all(). */
void readahead_sleep(struct readahead *ahead, unsigned device);
void readahead_wake_all(struct readahead *ahead);

#endif
