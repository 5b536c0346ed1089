/* A seeded model of a download cache: large files, each asked for twice. */
#ifndef BENCH_DOWNLOADS_H
#define BENCH_DOWNLOADS_H

#include "workload/trace.h"

struct downloads {
    uint32_t files, file_size;
};

enum {
    DOWNLOAD_CLIENTS = 8
};

#define DOWNLOADS_DEFAULTS                 \
    {                                      \
        .files = 24, .file_size = 48 << 20 \
    }

/*
 * Fills an empty trace with a request for each file, and then another in a new order. That order
 * starts with none of the files that `clients` had just been writing, if there are enough others.
 */
void plan_downloads(struct trace *trace, const struct downloads *model, uint64_t seed,
                    unsigned clients);

#endif
