/*
 * The cluster table and its allocator. The rule that makes a crash safe: a cluster is written only
 * from FREE, and becomes FREE only once a commit that no longer needs it is on disk.
 */
#ifndef UCFS_STORE_CLUSTERS_H
#define UCFS_STORE_CLUSTERS_H

#include "store/members.h"

#define NO_CLUSTER UINT32_MAX
#define CLUSTER_SLICES 64
#define CLUSTER_STRIPES 16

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
    uint64_t generation;              /* of its records */
    uint64_t rank;                    /* its place in the queue for eviction, lowest first */
    uint64_t slices;                  /* which sixty-fourths of it were read lately */
    uint32_t live;                    /* bytes of records that the index points to */
    uint32_t born, last_read;         /* seconds since 1970 */
    uint16_t heat;                    /* reads, halved as time passes */
    uint8_t records[CLUSTER_STRIPES]; /* live, in each stripe of it; a count sticks at its top */
    uint8_t state : 7;
    uint8_t restated : 1; /* logged again by this pass of compaction */
    uint8_t flags;        /* enum cluster_flag */
};

/* A free cluster for data, of which there must be one, as the layout policy has it. Logs its new
 * generation. */
uint32_t cluster_allocate_data(struct store *store, struct member *member, enum stream stream);

/* A free cluster for the journal, as far as can be from `twin` (or NO_CLUSTER). */
uint32_t cluster_allocate_journal(struct store *store, uint32_t twin);

/* The writer is done with a staged cluster. */
void cluster_finish(struct store *store, uint32_t id);

/* Nothing in RAM needs this cluster any more, but the last commit may. */
void cluster_empty(struct store *store, uint32_t id);

/* Nothing needs it at all. */
void cluster_free(struct store *store, uint32_t id);

/* After a failed write. It is not used again, unless the fault seems to be the whole device's. */
void cluster_blame(struct store *store, uint32_t id);

void cluster_add_live(struct store *store, const struct place *place);
void cluster_remove_live(struct store *store, const struct place *place);

/* The part of a cluster outside which nothing is live. */
struct span cluster_live_span(struct store *store, uint32_t id);

uint64_t place_slices(const struct store *store, const struct place *place);
void cluster_note_read(struct store *store, const struct place *place);
void cluster_log(struct store *store, uint32_t id);

/* For loops over all of a device's clusters: now and then it lets others in, so it may wait. */
struct cluster *cluster_in_sweep(struct store *store, struct member *member, uint32_t number);

/*
 * A search of one device for the best cluster of some kind. On a large one it looks at a sample,
 * spread over the whole device, since neighbours are alike in age and in fill.
 */
struct cluster_search {
    struct member *member;
    uint32_t *cursor; /* kept from one search to the next, so that each has another sample */
    uint32_t seen;
};

/* The next cluster to look at, or NO_CLUSTER. Until one is `found`, it goes on past the sample. */
uint32_t cluster_search_next(struct cluster_search *search, bool found);

/* Logs the popular clusters, for the next mount to read back. May wait. */
void hot_log(struct store *store);

/* Halves every cluster's heat. May wait. */
void hot_fade(struct store *store);

/* The device whose turn it is to take a new group, other than `avoid` if there is a choice. */
struct member *member_for_data(struct store *store, const struct member *avoid);

/* The same, but `preferred` as long as it has room. */
struct member *member_near(struct store *store, struct member *preferred);

#endif
