/*
 * Eviction goes a cluster at a time: its cold objects go, and the rest move on, a little colder.
 *
 * Owns: the pending evictions, the trees that are Apache's, and the policy's progress. What it
 * learns of demand it keeps in the index's marks and the clusters' heat.
 * Promises: no file goes that is pinned, dirty or open, and no directory but an empty one of
 * Apache's. A cluster with nothing that could go is not read.
 * Guarded by: the lock; steps also need the write lock.
 *
 * The kernel serves hot files without telling us, and does not say when files are open. Both are
 * found out by asking. A sweep expires the kernel's attributes for files that were read, so that
 * the next open shows as a stat. And the eviction of a file that the kernel holds is left pending:
 * its directory entry is reclaimed, and only if the kernel then forgets it was it not in use. Until
 * then it is busy (store/tree/tree.h), so it is asked for once and its cluster is left alone.
 */
#ifndef UCFS_CACHE_EVICT_H
#define UCFS_CACHE_EVICT_H

#include "base/name_queue.h"
#include "cache/placement/placement.h"

#define FRUITLESS_STEPS 8 /* after which the policy's choice is no longer relied on */

/* The sweep for Apache's empty directories. */
struct apache {
    struct map trees;  /* by the inode of a CacheRoot; owns them */
    uint32_t hand;     /* its next inode */
    uint32_t unswept;  /* how many it has yet to look at, before it could find nothing new */
    uint64_t released; /* directories that have ceased to be busy, ever */
    uint64_t changes;  /* those and the emptied ones, when `unswept` was last set */
};

struct eviction {
    struct env *env;
    struct index *index;
    struct clusters *clusters;
    struct journal *journal;
    struct catalog *catalog;
    struct tree *tree;
    const struct accounting *accounting;
    struct records *records;
    struct ram *ram;
    const struct urls *urls;
    struct loader *loader;
    const struct dirty *dirty;
    const struct placement *placement;

    struct map pending; /* by inode; owns them */

    /* Those that are expected back soon, oldest first: before and after ucfs_reclaim_done(). */
    struct list asked, delivered;
    uint64_t pending_bytes; /* in both */

    struct name_queue named_again; /* busy nodes that have since been looked up or renamed */

    uint32_t fruitless;        /* steps in a row that evicted nothing */
    uint32_t steps_since_cold; /* the same, if hot files do not count */
    uint32_t search_cursors[UCFS_DEVICES_MAX];

    /* After a whole round of those it backs off, twice as long each time, until something dies. */
    int64_t backoff_began, backoff; /* steady time */
    uint64_t backoff_died_bytes;
    bool tried_everything; /* if not, backing off does not keep a waiting caller from trying */

    uint32_t hand;        /* the sweep's next inode */
    uint64_t swept_bytes; /* how much had been packed when it last moved */
    int64_t swept_at;     /* when it last moved for the lifetimes; steady time */
    uint32_t laps;

    int64_t next_expiry; /* steady time */
    uint32_t expiry_cursor;

    struct apache apache;
};

void eviction_init(struct eviction *eviction);
void eviction_destroy(struct eviction *eviction);

/* ---- Demand (heat.c) ---- */

void evict_note_read(struct eviction *eviction, const struct node *node, uint32_t piece);
void evict_note_stat(struct eviction *eviction, const struct node *node);

/* The caller may have come to hold the file, or its start, without a read that counts. */
void evict_note_kept(struct eviction *eviction, uint32_t ino);

/* Ends some files' periods, in step with what has been written. 1 if it did any. May wait. */
int evict_sweep(struct eviction *eviction);

/* ---- Pending evictions (pending.c). None of this waits. ---- */

/* The caller of the library has been through with the request for this node. */
void evict_note_delivered(struct eviction *eviction, uint32_t ino);

/*
 * The caller holds it under a name afresh, so closing it will not bring the references back. If it
 * was busy it stays so for a while, lest a proxy's stats have its cluster read over and over.
 */
void evict_note_named(struct eviction *eviction, uint32_t ino, uint32_t parent, const char *name);

/* When nothing else is left: asks for all those again, which needs no I/O. */
void evict_ask_again(struct eviction *eviction);

/* The file is wanted after all. */
void evict_cancel(struct eviction *eviction, uint32_t ino);

/* Its last reference has gone: if its eviction is pending, and the cause still holds, it goes. */
void evict_note_forgotten(struct eviction *eviction, uint32_t ino);

/* What the pending ones will soon free. Stops counting on whatever is overdue. */
uint64_t evict_pending_bytes(struct eviction *eviction);

/* ---- Steps (steps.c, expiry.c) ---- */

/* These two tell without any I/O: is a step worth taking unasked, and could steps free so much? */
bool evict_has_work(const struct eviction *eviction, const struct space *space);
bool evict_could_free(const struct eviction *eviction, uint64_t bytes);

enum eviction_need {
    NEED_AHEAD,    /* nobody is waiting */
    NEED_ROOM,     /* a caller is: if no cold file turns up, hot ones go too */
    NEED_CLUSTERS, /* there is none to move the hot files to */
};

/* These two need the write lock, may wait, and return 1 if they did any. */

/* Evicts from one cluster, or some of Apache's empty directories. */
int evict_step(struct eviction *eviction, enum eviction_need need);

/* Evicts from one cluster that has outlived a lifetime. */
int evict_expired(struct eviction *eviction);

/* ---- Recognising Apache's trees (apache.c) ---- */

/* Somebody is trying to make this file. Even a refused try may show Apache. May wait. */
void apache_note_create(struct eviction *eviction, uint64_t parent, const char *name,
                        const struct node *node);

/* Is this the head of one of Apache's .header files? */
bool apache_is_header(const struct record *head);

/* Such a file has, or had, this name and owner. May wait. */
void apache_note_header(struct eviction *eviction, uint32_t parent, const char *name, uint32_t uid);

void apache_forget(struct eviction *eviction, uint32_t ino);

#endif
