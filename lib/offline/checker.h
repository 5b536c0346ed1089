/* Private to lib/offline: what its files share. */
#ifndef UCFS_OFFLINE_CHECKER_H
#define UCFS_OFFLINE_CHECKER_H

#include "names/volume.h"
#include "offline/offline.h"

struct damaged_copy {
    uint32_t ino, piece;
    struct place place;
};

/* Owns its maps and vectors. All zeros is nothing found. */
struct checker_findings {
    bool reported[PROBLEM_KINDS];
    struct map damaged_clusters; /* by id: those in which some live record is not sound */
    struct map sound_records;    /* by id and slot: the records in those that are */
    VECTOR(uint32_t) bad_headers;
    VECTOR(struct damaged_copy) damaged;
};

struct checker {
    const struct device_set *set; /* these two are the caller's */
    const char *state;
    struct offline_hooks hooks;
    struct checker_findings found;

    /* NULL unless the volume is open. Its lock is held for all of that time. */
    struct ucfs *volume;
    struct store *store;
};

static inline void checker_report(struct checker *checker, const struct problem *problem)
{
    checker->found.reported[problem->kind] = true;
    checker->hooks.problem(checker->hooks.context, problem);
}

static inline void checker_progress(const struct checker *checker, enum offline_stage stage,
                                    uint64_t done, uint64_t total)
{
    checker->hooks.progress(checker->hooks.context, stage, done, total);
}

/* Wraps each device for the store to own. Closing a wrapper frees it and leaves the device open. */
void devices_borrow(const struct device_set *set, struct device *borrowed[UCFS_DEVICES_MAX]);

/* Visits each name that the root leads to, parents first. `name` and `path` last for the call. */
typedef void name_visitor(void *context, const struct name_entry *name, const char *path);
void walk_names(struct store *store, name_visitor *visit, void *context);

#endif
