/* Plays a trace against a store as a proxy would: read on a hit, write on a miss, evict by LRU. */
#ifndef BENCH_REPLAY_H
#define BENCH_REPLAY_H

#include "stores/store.h"
#include "workload/latency.h"

struct replay_config {
    uint64_t capacity; /* bytes of entries */
    unsigned threads;
    int64_t max_gap_ns; /* longer pauses between requests are cut to this; 0 is flat out */
    bool downloads;     /* entries are streamed, and the first half is the filling */
    bool hints;
    bool restart; /* halfway, if the store can */
    bool progress;
};

struct tally {
    uint64_t requests, hits;
    uint64_t vanished; /* misses on objects that the store dropped of its own accord */
    uint64_t bytes_stored, bytes_checked;
    int64_t max_lag_ns; /* how far a paced replay fell behind its schedule */
    struct latency latency;
};

struct stage {
    uint64_t bytes; /* stored or checked */
    int64_t elapsed_ns;
};

struct outcome {
    struct tally tally;
    struct stage filling, reading; /* of downloads */
    int error;                     /* the store's first failure, or -EINTR */
    const char *failed_step;       /* what it was doing then */
    const struct object *culprit;  /* and to what; may be NULL */
};

/* Set it, in a signal handler if need be, to end the replay early. */
extern atomic_bool replay_interrupted;

/* Closes the store at the end, whatever happens. `outcome` must start out zeroed. */
void replay(const struct trace *trace, const struct replay_config *config, struct store *store,
            struct outcome *outcome);

#endif
