/* What the files of fsck.ucfs share. offline/offline.h explains the method. */
#ifndef UCFS_MKFS_CHECK_H
#define UCFS_MKFS_CHECK_H

#include "device_set.h"
#include "say.h"

/* All zeros is nothing found. */
struct findings {
    uint64_t counts[PROBLEM_KINDS];
    uint64_t total;
    struct checker *checker; /* owned; from check_volume(), with the details that a repair needs */
};

struct check {
    struct device_set set;
    const char *state; /* the state directory, or NULL for the default */
    bool verbose, show_progress;
    struct findings found;
};

/* ---- problem.c ---- */

/* Counts a problem, and reports it with a few words on where it is. */
void problem(struct check *check, enum problem_kind kind, const char *format, ...)
    __attribute__((format(printf, 3, 4)));

/* For each kind found: how many, and what a repair does. */
void problems_summarise(const struct findings *found);
void findings_clear(struct findings *found);

/* Callbacks that print what the library reports, and count its problems in `check`. */
struct offline_hooks reporting_hooks(struct check *check);

/* ---- check.c ---- */

void check_labels(struct check *check);

/* All the other passes. Without `records`, it reads no data cluster. */
int check_volume(struct check *check, bool records, struct ucfs_error *error);

/* ---- repair.c ---- */

int repair(struct check *check, struct ucfs_error *error);

#endif
