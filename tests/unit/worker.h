/*
 * A thread's random calls on a directory of its own, and its record of what they have done. The
 * record is in shared memory. A kill may come at any instruction, so whatever updates it can be
 * done again.
 */
#ifndef UCFS_TESTS_WORKER_H
#define UCFS_TESTS_WORKER_H

#include "random.h"
#include "ucfs_host.h"

#define WORKER_FILES 24
#define WORKER_FILE_BYTES 100000

enum file_state {
    ABSENT,
    RESERVED,
    DRAFT, /* made, but not yet named */
    NAMED,
    UNLINKED,
};

struct file_facts {
    enum file_state state;
    uint32_t ino; /* held; 0 if the call that made it did not return */
    uint32_t name, size;
    uint32_t xattr_from, xattr_size; /* in noise() */
};

struct worker_file {
    struct file_facts facts;
    uint8_t bytes[WORKER_FILE_BYTES];
};

struct call {
    unsigned kind;
    unsigned file;
    int replaced; /* the file that has the name, or -1 */
    struct file_facts before, after;
    uint32_t offset, size, from; /* of a write; the last is in noise() */
};

enum phase {
    IDLE,
    CALLING,
    RETURNED,
};

struct worker {
    struct ucfs *volume;
    uint32_t directory;
    struct random random;
    struct worker_file files[WORKER_FILES];

    _Atomic enum phase phase;
    _Atomic uint64_t mark;
    struct call call;

    _Atomic uint64_t calls;
    unsigned interrupted, marks_cleared; /* calls, by a kill */
};

/* `worker` is all zero. */
void worker_init(struct worker *worker, struct ucfs *volume, unsigned number);

/* The body of a worker's thread, which never ends. */
void *worker_run(void *argument);

/* A successor's steps: before host_take_over(), before host_resume(), and after it. */
void worker_settle(struct worker *worker, int shadow);
void worker_inherit(struct worker *worker, struct ucfs *volume);

/* Aborts unless the volume is as recorded. Returns how many objects the worker has in it. */
unsigned worker_check(struct worker *worker);

/* After an ordinary mount, which leaves only the files that have names. */
void worker_remount(struct worker *worker, struct ucfs *volume);

#endif
