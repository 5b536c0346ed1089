/* The options of ucfs_open(), which ucfs.h describes. */
#ifndef UCFS_STORE_CONFIG_H
#define UCFS_STORE_CONFIG_H

#include <limits.h>

#include "ucfs.h"

enum {
    FULL_EVICT,
    FULL_ENOSPC
};
enum {
    EVICT_S3FIFO,
    EVICT_LFU
};
enum {
    LAYOUT_WRITE,
    LAYOUT_ACCESS,
    LAYOUT_CYCLIC
};

/* Every number, choice and switch has one type, so that one table can parse them all. */
struct config {
    uint64_t mem;
    uint64_t commit, once_ttl, object_ttl, cluster_ttl; /* seconds */
    uint64_t evict_at, pin_max;                         /* percent */
    uint64_t full, evict, layout;
    uint64_t grouping, prefetch, tiers, lazy_reads, warm;
    uint64_t degraded, unclaimed, read_only;
    uint64_t rebuild;     /* ignore the snapshot, and make a new one */
    char state[PATH_MAX]; /* empty: the default */
};

int config_parse(const char *options, struct config *config, struct ucfs_error *error);

#endif
