/*
 * What the passes of fsck.ucfs share.
 *
 * Checking never writes. It opens the volume read-only, which recovers it in RAM just as a mount
 * would, and notes what is wrong. Repairing then opens it for writing, and acts on those notes
 * through the library's ordinary commits, so it may be interrupted at any point.
 *
 * The volume has no threads here. Its lock is held from check_open() to check_close().
 */
#ifndef UCFS_MKFS_CHECK_H
#define UCFS_MKFS_CHECK_H

#include "names/volume.h"
#include "roster.h"
#include "say.h"

enum problem {
#define PROBLEM(name, message, action) PROBLEM_##name,
#include "problems.def"
#undef PROBLEM
    PROBLEM_KINDS
};

struct damaged_copy {
    uint32_t ino, piece;
    struct place place;
};

/* All zeros is nothing found. */
struct findings {
    uint64_t counts[PROBLEM_KINDS];
    uint64_t total;
    struct map suspects; /* by id: clusters in which some live record is not sound */
    struct map sound;    /* by id and slot: the records in those that are */
    VECTOR(uint32_t) bad_headers;
    VECTOR(struct damaged_copy) damaged;
};

struct check {
    struct roster roster;
    const char *state; /* the state directory, or NULL for the default */
    bool verbose, show_progress;

    struct ucfs *volume; /* these two are NULL unless it is open */
    struct store *store;
    struct findings found;
};

/* ---- problem.c ---- */

/* Counts a problem, and reports it with a few words on where it is. */
void problem(struct check *check, enum problem kind, const char *format, ...)
    __attribute__((format(printf, 3, 4)));

/* For each kind found: how many, and what a repair does. */
void problems_summarise(const struct findings *found);
void findings_clear(struct findings *found);

void progress(const struct check *check, const char *what, uint64_t done, uint64_t total);

/* ---- check.c ---- */

enum opening {
    OPEN_WRITABLE = 1 << 0,
    OPEN_WITHOUT_SNAPSHOT = 1 << 1,
};

int check_open(struct check *check, unsigned how, struct ucfs_error *error);

/* Commits, if the volume is writable. */
int check_close(struct check *check);

void check_labels(struct check *check);

/* All the other passes. Without `records`, it reads no data cluster. */
int check_volume(struct check *check, bool records, struct ucfs_error *error);

/* ---- The passes, which need the volume open ---- */

void check_journal(struct check *check);
void check_records(struct check *check);

/* Also names the files whose records check_records() found damaged. */
void check_tree(struct check *check);

/* A hash of all that a snapshot or a journal says about the tree. */
uint64_t tree_fingerprint(struct store *store);

/* Visits each name that can be reached from the root, parents first. */
typedef void name_visitor(void *context, const struct name_entry *name, const char *path);
void tree_walk(struct store *store, name_visitor *visit, void *context);

/* ---- repair.c ---- */

int repair(struct check *check, struct ucfs_error *error);

#endif
