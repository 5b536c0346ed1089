/* ucfs-bench's command line. */
#ifndef BENCH_OPTIONS_H
#define BENCH_OPTIONS_H

#include <ucfs.h>

#include "replay/replay.h"
#include "workload/downloads.h"
#include "workload/synthetic.h"

enum {
    BACKENDS_MAX = 32,
    WATCHED_MAX = 16
};

/* The strings are argv's. */
struct options {
    char *const *logs; /* with none, the workload is synthetic */
    size_t log_count;
    struct synthetic synthetic; /* its requests and max_size limit logs too */
    struct downloads downloads; /* used instead, but for its seed, if replay.downloads is set */

    const char *directory;
    const struct scheme *backends[BACKENDS_MAX];
    size_t backend_count;
    const char *devices[UCFS_DEVICES_MAX];
    const char *watched[WATCHED_MAX];
    size_t watched_count;

    struct replay_config replay; /* a capacity of 0 is still to be chosen */
    struct store_config store;   /* and so is an image size of 0 */
    bool json, list, keep;
};

/* Exits after --help and --version, and on any mistake. */
void parse_options(int argc, char **argv, struct options *options);

#endif
