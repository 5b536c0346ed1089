/* A histogram of durations, exact to 1.6%. Starts out zeroed; one thread at a time. */
#ifndef BENCH_LATENCY_H
#define BENCH_LATENCY_H

#include <stdint.h>

enum {
    LATENCY_STEP_BITS = 5,
    LATENCY_BUCKETS = 64 << LATENCY_STEP_BITS
};

struct latency {
    uint64_t count;
    uint64_t buckets[LATENCY_BUCKETS];
};

void latency_add(struct latency *latency, int64_t ns);
void latency_merge(struct latency *sum, const struct latency *part);

/* The microseconds that `percent` of the durations stayed within; 0 if there were none. */
double latency_percentile(const struct latency *latency, double percent);

#endif
