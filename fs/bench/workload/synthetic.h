/* A seeded model of people browsing through a shared proxy. */
#ifndef BENCH_SYNTHETIC_H
#define BENCH_SYNTHETIC_H

#include "workload/trace.h"

struct synthetic {
    uint64_t seed;
    size_t requests;
    uint32_t mean_size, max_size;
    double rate;    /* requests a second */
    bool scattered; /* the same requests, but parts are on shared hosts under opaque names */
};

#define SYNTHETIC_DEFAULTS                                                                     \
    {                                                                                          \
        .seed = 1, .requests = 100000, .mean_size = 6 << 10, .max_size = 8 << 20, .rate = 1000 \
    }

/* Fills an empty trace. No two URLs have the same path, so one origin can serve all the sites. */
void synthesise(struct trace *trace, const struct synthetic *model);

#endif
