#ifndef UCFS_CACHE_EVICT_PRIVATE_H
#define UCFS_CACHE_EVICT_PRIVATE_H

#include "cache/evict/evict.h"

#define PENDING_TIME SECOND /* that references are given to come back */

enum eviction_cause {
    FOR_ROOM,
    FOR_LIFETIME,
    FOR_REFERENCES, /* only to have them back, if it is closed; it is not evicted */
};

/* ---- heat.c ---- */

/* If the file was read in this period, it gets hotter, and the kernel is asked to tell again. */
void heat_end_period(struct eviction *eviction, uint32_t ino);

/* As evict_sweep(), in step with time, if a lifetime depends on reads. May wait. */
void evict_sweep_for_lifetimes(struct eviction *eviction);

/* ---- pending.c. None of this waits. ---- */

/* Could it go, now or pending? Of directories, only an empty one with no attributes could. */
bool evict_is_allowed(const struct eviction *eviction, const struct node *node);

/* It could not. If that will pass, the node is busy until then. */
void evict_note_refused(struct eviction *eviction, uint32_t ino);

/* At once, or if it is referenced, pending. `name` must not point into the node's head. */
void evict_node(struct eviction *eviction, struct node *node, uint32_t parent, const char *name,
                enum eviction_cause cause);

/* ---- victim.c: choosing a cluster that has something to evict. This does not wait. ---- */

enum victim_order {
    PROBATION_FIRST,
    LEAST_READ_FIRST,
    OLDEST_FIRST,
};

unsigned victim_fullest_device(const struct eviction *eviction);

/* From that device, counting round, or else the next that has one; or NO_CLUSTER. */
uint32_t victim_choose(struct eviction *eviction, unsigned device, enum victim_order order);

/* ---- cluster.c ---- */

/* Which of the files that could go are kept. */
enum keep {
    KEEP_NONE,
    KEEP_READ,
    KEEP_READ_AND_COOL
};

struct criteria {
    enum keep keep;
    enum eviction_cause cause;
};

/* Evicts a cluster's files, and moves the rest if they are few. 1, or an error. May wait. */
int evict_from_cluster(struct eviction *eviction, uint32_t id, struct criteria criteria);

/* ---- slices.c ---- */

/* A slice of this size was evicted for room: its download's other cold ones go too. May wait. */
void evict_other_slices(struct eviction *eviction, const struct slice *slice, uint64_t size);

/* ---- apache.c ---- */

bool apache_sweep_is_due(const struct eviction *eviction);

/* These two may wait. Sweeps one stretch of the index; true if that freed enough for a step. */
bool apache_sweep_some(struct eviction *eviction);

/* Sweeps until it finds something; false if there is nothing. */
bool apache_sweep_until_found(struct eviction *eviction);

#endif
