/*
 * All that mkfs.ucfs and fsck.ucfs see of the library: the on-disk format, the membership of a
 * volume, and the passes that check and repair one that is not mounted. Not part of libucfs.
 *
 * Checking never writes. It opens the volume read-only, which recovers it in RAM just as a mount
 * would, and notes what is wrong. Repairing then opens it for writing, and acts on those notes
 * through the library's ordinary commits, so it may be interrupted at any point.
 *
 * No thread is started. Callbacks run in the caller's thread, and must not call back in here.
 */
#ifndef UCFS_OFFLINE_OFFLINE_H
#define UCFS_OFFLINE_OFFLINE_H

#include "base/parse.h"
#include "base/report.h"
#include "disk/file_device.h"
#include "disk/label.h"
#include "names/format.h"

/* ---- Membership ---- */

struct set_member {
    struct device *device; /* one of the set's `devices`; NULL: missing */
    struct label label;
    bool in_service; /* otherwise new or stale: nothing on it counts */
};

/* The devices of one volume. The caller opens and closes them; the library only borrows them. */
struct device_set {
    struct device *devices[UCFS_DEVICES_MAX]; /* in the order given */
    size_t count;

    /* From offline_read_members(). */
    struct superblock super; /* of any one member */
    struct anchor anchor;    /* the newest */
    struct set_member members[UCFS_DEVICES_MAX];
    unsigned missing;
};

/* Reads the labels, and settles membership as a mount would. Members may be missing. */
int offline_read_members(struct device_set *set, struct ucfs_error *error);

/* ---- Problems and progress ---- */

/* Each with the fields of `struct problem` that it sets. */
enum problem_kind {
    PROBLEM_SUPERBLOCK,        /* the caller finds this, in the labels */
    PROBLEM_ANCHOR,            /* likewise */
    PROBLEM_JOURNAL_COPY,      /* count, blocks, cluster */
    PROBLEM_JOURNAL_LOST,      /* count, blocks, segment */
    PROBLEM_SNAPSHOT_UNUSABLE, /* the caller finds this, with offline_summarise() */
    PROBLEM_SNAPSHOT_DIFFERS,  /* and this, with offline_fingerprint() */
    PROBLEM_CLUSTER_HEADER,    /* cluster */
    PROBLEM_RECORD_COPY,       /* cluster, path */
    PROBLEM_RECORD_LOST,       /* cluster, path */
    PROBLEM_INCOMPLETE,        /* count */
    PROBLEM_DIRECTORY_COUNT,   /* ino */
    PROBLEM_UNREACHABLE,       /* count */
    PROBLEM_KINDS
};

struct problem {
    enum problem_kind kind;
    uint64_t count;   /* of blocks or files affected */
    uint64_t segment; /* its generation */
    uint32_t blocks;  /* in the whole segment */
    uint32_t cluster, ino;
    const char *path; /* a long one is cut */
};

enum offline_stage {
    STAGE_REPLAY,
    STAGE_JOURNAL,
    STAGE_RECORDS,
    STAGE_TREE,
};

/* None may be NULL. What they are passed is the library's, and lasts only for the call. */
struct offline_hooks {
    void *context;
    void (*log)(void *context, const char *message);
    void (*problem)(void *context, const struct problem *problem);
    void (*progress)(void *context, enum offline_stage stage, uint64_t done, uint64_t total);
};

/* ---- Opening ---- */

/* A volume, open or not, and what the passes have found in it so far. */
struct checker;

/* Copies `hooks`. `set` and `state` (a directory, or NULL for the default) must outlast it. */
struct checker *offline_new(const struct device_set *set, const char *state,
                            const struct offline_hooks *hooks);

/* The volume must be closed. Accepts NULL. */
void offline_free(struct checker *checker);

enum offline_flags {
    OFFLINE_WRITABLE = 1 << 0,
    OFFLINE_WITHOUT_SNAPSHOT = 1 << 1,
};

int offline_open(struct checker *checker, unsigned flags, struct ucfs_error *error);

/* Commits, if the volume is writable. The findings are kept. */
int offline_close(struct checker *checker);

/* ---- With the volume open ---- */

struct member_usage {
    unsigned index;
    uint64_t live_bytes;
    uint32_t clusters, free, journal, retired;
};

struct volume_summary {
    const char *state_directory; /* the library's, until offline_close() */
    bool snapshot_unusable;
    bool snapshot_in_use;
    bool rebuilt;   /* from the journal alone */
    uint32_t files; /* and directories, but for the root */
    struct member_usage online[UCFS_DEVICES_MAX];
    unsigned online_count;
};

void offline_summarise(const struct checker *checker, struct volume_summary *summary);

/* A hash of all that a snapshot or a journal says about the tree. */
uint64_t offline_fingerprint(struct checker *checker);

/* Reads both copies. */
void offline_check_journal(struct checker *checker);

/* Reads every cluster that has a live record. */
void offline_check_records(struct checker *checker);

/* Also reports the files whose records offline_check_records() found damaged. */
void offline_check_tree(struct checker *checker);

/* Acts on what those three found. Needs OFFLINE_WRITABLE; offline_close() commits the result. */
int offline_repair(struct checker *checker);

#endif
