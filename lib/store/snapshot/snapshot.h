/*
 * The LMDB snapshot: what replaying the journal up to some commit gives, kept so that a mount need
 * not replay it all.
 *
 * Owns: the state directory, and the file in it.
 * Promises: it is fed from the journal on disk, never from RAM, so taking one holds up nobody. No
 * damage to the file is fatal, and a bad one is simply made again.
 * Guarded by: two locks of its own, in the order `updating`, `mapped`, the lock.
 */
#ifndef UCFS_STORE_SNAPSHOT_H
#define UCFS_STORE_SNAPSHOT_H

#include "store/journal/journal.h"
#include "store/snapshot/safe_db.h"

#define SNAPSHOT_FILE "snapshot.mdb"

enum snapshot_status {
    SNAPSHOT_ABSENT, /* there is none, and the catalog has every name */
    SNAPSHOT_WORKING,
    SNAPSHOT_FROZEN, /* can be read, but not brought up to date */
    SNAPSHOT_BROKEN, /* cannot be read, and the catalog lacks its names */
};

struct snapshot_head {
    struct segment position; /* the end of what it has of the journal */
    uint64_t digest;         /* sum of the checksums of all other items */
    bool gaps;               /* journal blocks were lost, so the tree needs an audit */
};

struct snapshot {
    struct env *env;
    const struct members *members;
    struct journal *journal;

    char directory[PATH_MAX];
    int directory_lock; /* a descriptor, or -1 */

    pthread_mutex_t updating; /* held by the one thread that writes or replaces the file */
    pthread_rwlock_t mapped;  /* shared while scanning `db`; exclusive to remap or replace it */
    struct safe_db db;

    /* Under the lock. */
    enum snapshot_status status;
    struct snapshot_head head;
    uint64_t block;   /* the last journal block of this mount that it has */
    int64_t taken_at; /* or last attempted; steady time */
    uint64_t epoch;   /* rises whenever names move between here and the catalog */
    uint32_t scans;   /* since the last remap */
};

void snapshot_init(struct snapshot *snapshot);
void snapshot_destroy(struct snapshot *snapshot);

/* Finds, makes and locks the state directory. Fails only for a mistake of the user's. */
int snapshot_locate(struct snapshot *snapshot, struct ucfs_error *error);

/* Logs and counts a failure of the snapshot, and what comes of it. */
void snapshot_report_failure(struct snapshot *snapshot, int err, const char *consequence);

/* Committed journal bytes that a mount would have to replay. */
uint64_t snapshot_lag(const struct snapshot *snapshot);

/* Recovery is over, and has made good any gaps. */
void snapshot_note_recovered(struct snapshot *snapshot);

/* The catalog has every name: the status becomes ABSENT. */
void snapshot_forget(struct snapshot *snapshot);

/* ---- Reading (read.c). These may wait. ---- */

/* Opens the file and reads its head: the status becomes WORKING or FROZEN. */
int snapshot_open(struct snapshot *snapshot);

/* Visits every entry, and lists the journal's segments. Only at the end is the whole verified. */
int snapshot_load(struct snapshot *snapshot, int (*visit)(void *context, const struct entry *entry),
                  void *context, segment_list *segments);

/* Visits a directory's names. False if it was disturbed or is BROKEN, and they are incomplete. */
bool snapshot_list(struct snapshot *snapshot, uint32_t directory, uint32_t from,
                   int (*visit)(void *context, const struct entry *entry), void *context);

/* ---- Updating (update.c). These may wait. ---- */

/* Take and release `updating`, which the rest need, except during recovery. */
void snapshot_begin_update(struct snapshot *snapshot);
void snapshot_end_update(struct snapshot *snapshot);

/* Brings a WORKING one up to the last commit. True if it moved; a failure changes the status. */
bool snapshot_advance(struct snapshot *snapshot);

/* Makes a new one from the whole journal. If `recovering`, shows progress and accepts gaps. */
int snapshot_rebuild(struct snapshot *snapshot, bool recovering);

/* Closes the file, and if the volume is writable removes it. */
void snapshot_discard(struct snapshot *snapshot);

#endif
