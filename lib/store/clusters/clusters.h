/*
 * The cluster table and its allocator.
 *
 * Owns: each cluster's state, live bytes and heat, and the generation numbers.
 * Promises: a cluster is written only from FREE, and becomes FREE only once a commit that no longer
 * needs it is on disk. That is what makes a crash safe. It does no I/O and logs nothing: where a
 * function says so, the caller must journal_log_cluster().
 * Guarded by: the lock; allocating, freeing and a new generation also need the write lock.
 */
#ifndef UCFS_STORE_CLUSTERS_H
#define UCFS_STORE_CLUSTERS_H

#include "store/members/members.h"

#define NO_CLUSTER UINT32_MAX
#define NO_DEVICE UINT_MAX
#define CLUSTER_SLICES 64   /* the grain at which reads are noted */
#define CLUSTER_SECTIONS 16 /* and at which live records are counted */

/* Free clusters on each device that data never takes, so that the journal can be on any two. */
#define JOURNAL_HEADROOM 2

enum cluster_state {
    STATE_FREE,
    STATE_STAGED, /* being filled or written; its whole content is in a buffer */
    STATE_DATA,
    STATE_JOURNAL,
    STATE_EMPTIED, /* waits for a commit */
    STATE_RETIRED,
};

struct cluster {
    uint64_t generation;               /* of its records */
    uint64_t rank;                     /* its place in the queue for eviction, lowest first */
    uint64_t slices;                   /* which sixty-fourths of it were read lately */
    uint32_t live;                     /* bytes of records that the index points to */
    uint32_t born, last_read;          /* seconds since 1970 */
    uint16_t heat;                     /* reads, halved as time passes */
    uint8_t records[CLUSTER_SECTIONS]; /* live, in each section of it; a count sticks at its top */
    uint8_t state : 7;
    uint8_t relogged : 1; /* by this pass of compaction */
    uint8_t flags;        /* enum cluster_flag */
};

/* One device's clusters. */
struct cluster_table {
    const struct member *member;
    unsigned device; /* its index */
    struct cluster *clusters;
    uint32_t count, free, emptied, retired, journal;
    uint64_t live_bytes;
    uint32_t write_cursor; /* a cluster number */
};

struct clusters {
    struct env *env;
    const struct members *members;

    struct cluster_table tables[UCFS_DEVICES_MAX];
    uint64_t generation;          /* the last one given out */
    VECTOR(uint32_t) emptied;     /* those that the next commit frees */
    uint64_t died_bytes;          /* of records, ever; moving one counts */
    bool heat_changed;            /* since the popular clusters were last logged */
    VECTOR(struct hot_entry) hot; /* the popular clusters of the last mount, until warmed */
};

/* Those of the devices in service. */
/* NOLINTBEGIN(bugprone-macro-parentheses): it declares a variable */
#define for_each_table(table, clusters)                                    \
    for (__typeof__(&(clusters)->tables[0]) table = (clusters)->tables;    \
         table < (clusters)->tables + (clusters)->members->count; table++) \
        if (table->member->online)
/* NOLINTEND(bugprone-macro-parentheses) */

static inline const struct cluster *cluster_at(const struct clusters *clusters, uint32_t id)
{
    const struct cluster_table *table = &clusters->tables[cluster_device(id)];

    ASSERT(cluster_number(id) < table->count);
    return &table->clusters[cluster_number(id)];
}

/* Is there such a cluster, on a device in service? */
static inline bool cluster_is_online(const struct clusters *clusters, uint32_t id)
{
    const struct member *member = member_of(clusters->members, id);

    return member->online && cluster_number(id) < member->cluster_count;
}

/* For loops over a whole table: now and then it yields the lock, so it may wait. */
static inline const struct cluster *cluster_in_sweep(const struct clusters *clusters, uint32_t id)
{
    env_yield_sometimes(clusters->env, cluster_number(id) + 1);
    return cluster_at(clusters, id);
}

/* ---- Allocating and freeing (allocate.c) ---- */

uint64_t clusters_next_generation(struct clusters *clusters);

/* The device for a new group: not `avoid` (which may be NO_DEVICE) if there is a choice. */
unsigned clusters_choose_device(const struct clusters *clusters, unsigned avoid);

/* The same, but `preferred` as long as it has room. */
unsigned clusters_prefer_device(const struct clusters *clusters, unsigned preferred);

/*
 * A free cluster for data, of which there must be one: as layout= has it, or `in_run` the next from
 * the write cursor on. The caller logs it.
 */
uint32_t cluster_allocate_data(struct clusters *clusters, unsigned device, unsigned flags,
                               bool in_run);

/* Moves the write cursor to `count` free clusters in a row, or to the most that are near. */
void clusters_find_run(struct clusters *clusters, unsigned device, uint32_t count);

/* A free cluster for the journal, as far as can be from `twin` (or NO_CLUSTER). */
uint32_t cluster_allocate_journal(struct clusters *clusters, uint32_t twin);

/* The writer is done with a staged cluster. */
void cluster_finish(struct clusters *clusters, uint32_t id);

/* Nothing in RAM needs this cluster any more, but the last commit may. Needs no write lock. */
void cluster_empty(struct clusters *clusters, uint32_t id);

/* Nothing needs it at all. */
void cluster_free(struct clusters *clusters, uint32_t id);

/* The same for the first `count` of those that were emptied, after a commit. */
void clusters_free_emptied(struct clusters *clusters, size_t count);

/* After a failed write. False if the fault seems to be the device's; if not, the caller logs it. */
bool cluster_retire(struct clusters *clusters, uint32_t id);

/* ---- What is in them (contents.c) ---- */

void cluster_add_live(struct clusters *clusters, const struct place *place);
void cluster_remove_live(struct clusters *clusters, const struct place *place);

/*
 * The first stretch of a cluster from byte `from` on that has live records, and no dead part of
 * `gap` bytes or more. Empty if there is none.
 */
struct span cluster_live_span(const struct clusters *clusters, uint32_t id, uint32_t from,
                              uint32_t gap);

/* Are two of these copies on different devices in service; or with one device, in two clusters? */
bool copies_are_mirrored(const struct clusters *clusters, const struct copies *copies);

/* Sends it to the back of eviction's main queue. Needs the write lock. The caller logs it. */
void cluster_requeue(struct clusters *clusters, uint32_t id);
void cluster_reset_age(struct clusters *clusters, uint32_t id);

void cluster_set_relogged(struct clusters *clusters, uint32_t id);
void clusters_clear_relogged(struct clusters *clusters); /* may wait */

/*
 * A search of one device for the best cluster of some kind. On a large one it looks at a sample,
 * spread over the whole device, since neighbours are alike in age and in fill.
 */
struct cluster_search {
    const struct cluster_table *table;
    uint32_t *cursor; /* kept from one search to the next, so that each has another sample */
    uint32_t seen;
};

/* The next cluster to look at, or NO_CLUSTER. Until one is `found`, it goes on past the sample. */
uint32_t cluster_search_next(struct cluster_search *search, bool found);

/* ---- Heat (heat.c) ---- */

uint64_t place_slices(const struct clusters *clusters, const struct place *place);
void cluster_note_read(struct clusters *clusters, const struct place *place);
void clusters_note_heat_changed(struct clusters *clusters);

/* Halves every cluster's heat. May wait. */
void clusters_fade_heat(struct clusters *clusters);

/* Visits the popular clusters, up to half of mem=, and then an entry with no slices. May wait. */
void clusters_list_hot(struct clusters *clusters,
                       void (*visit)(void *context, const struct hot_entry *hot), void *context);

/* Takes one of those that the last mount listed; or all of them. */
bool clusters_take_hot(struct clusters *clusters, struct hot_entry *hot);
void clusters_drop_hot(struct clusters *clusters);

/* ---- Recovery (load.c), in this order ---- */

/* Makes empty tables for the members, in place of any. */
void clusters_reset(struct clusters *clusters);
void clusters_set_generation(struct clusters *clusters, uint64_t generation);

void clusters_replay(struct clusters *clusters, const struct cluster_entry *entry);
void clusters_replay_hot(struct clusters *clusters, const struct hot_entry *hot);

void cluster_claim_for_journal(struct clusters *clusters, uint32_t id);

/* Counts a logged place as live. False if the record cannot be there any more. */
bool cluster_claim_place(struct clusters *clusters, const struct place *place);

/* Forgets that it had a bad spot. The caller logs it. */
void cluster_unretire(struct clusters *clusters, uint32_t id);

/* What has not been claimed is free. */
void clusters_count_free(struct clusters *clusters);
void clusters_restore_heat(struct clusters *clusters);

/* Keeps a free cluster from use until the next commit. */
void cluster_hold_until_commit(struct clusters *clusters, uint32_t id);

/* A predecessor had not written all of it. False if it holds nothing that is live. */
bool cluster_restage(struct clusters *clusters, uint32_t id);

void clusters_destroy(struct clusters *clusters);

#endif
