/* What the parts of a running trial share. */
#ifndef UCFS_TESTS_WORLD_H
#define UCFS_TESTS_WORLD_H

#include <setjmp.h>

#include "model.h"
#include "trial.h"

#define HANDLES_MAX 3
#define FILE_BYTES_MAX (400 * KIB)

extern const char *const xattr_names[XATTRS];

/* A reference kept across operations, like an open file. */
struct handle {
    uint64_t ino;
    const struct file *unlinked; /* the file, once it is no longer in the tree */
};

/* How things stood when the process was killed. The operation then ran on, in vain. */
struct kill {
    bool happened;
    bool between_calls;
    bool shadow_whole;
    unsigned disks;     /* in service */
    size_t instant;     /* the latest that there was */
    size_t purge_count; /* the model's */
    struct tree departed;
    struct handle handles[HANDLES_MAX];
    size_t handle_count;
    uint64_t attributes; /* if between calls: a digest of all that stat() shows */
};

struct world {
    const struct plan *plan;
    struct tally *tally;
    struct violation *violation;
    jmp_buf escape; /* for violated() */

    struct random random;
    struct machine *machine;
    struct model *model;
    struct saved_state stale_state;

    /* Chosen once. */
    bool evicts;
    unsigned commit_seconds;
    uint64_t capacity;  /* of the disks that will stay in service */
    size_t usual_bytes; /* in a file */
    unsigned victim;    /* the disk that fails */

    /* Since the volume was opened. */
    struct handle handles[HANDLES_MAX];
    size_t handle_count;
    int64_t departures; /* evicted and lost objects that the model has accounted for */
    bool troubled;      /* a disk is missing or stale, or has returned an error */
    struct kill kill;
};

/* Ends the trial. Not for use inside the library's callbacks. */
_Noreturn void violated(struct world *world, const char *format, ...)
    __attribute__((format(printf, 2, 3)));

void narrate(const struct world *world, const char *format, ...)
    __attribute__((format(printf, 2, 3)));

/* May calls fail, and files be lost, because of what the disks have done? */
bool disks_troubled(struct world *world);

/* workload.c: does one random operation, to the volume and to the model. */
void work(struct world *world);
void do_sync(struct world *world);

/* survey.c: reads the whole volume into `tree`, in the model's arena. */
void survey(struct world *world, struct tree *tree);

/* survey.c: the same for one file that is held. NULL if it went with a disk. */
struct file *survey_inode(struct world *world, const struct ucfs_attr *attr, uint64_t parent,
                          const char *name);

/* survey.c: takes what the volume has evicted or lost out of the model, if it was allowed to. */
void notice_departures(struct world *world);
int64_t count_departures(const struct world *world);

/* succession.c: fills in `world->kill`. The first is for the machine to call at a cut. */
void note_kill(void *observer);
void note_kill_between_calls(struct world *world);

/* succession.c: resumes a volume that was taken over, checks it, and has the model follow it. */
void succeed(struct world *world);

/* fsck.c: the passes of fsck.ucfs must find nothing wrong with the closed volume. */
void run_fsck(struct world *world);

#endif
