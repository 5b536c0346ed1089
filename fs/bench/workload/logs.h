/* Turns access logs into a trace. */
#ifndef BENCH_LOGS_H
#define BENCH_LOGS_H

#include <access_log.h>

#include "workload/trace.h"

/* Why a well-formed line is not replayed. These follow the parser's own reasons. */
enum {
    SKIP_METHOD = ACCESS_LOG_VERDICTS,
    SKIP_STATUS,
    SKIP_UNKNOWN_SIZE,
    SKIP_TOO_LARGE,
    SKIP_DOTS,
    SKIP_REASONS /* how many there are */
};

struct log_tally {
    uint64_t lines;
    struct {
        uint64_t lines;
        uint64_t first_line;
        const char *first_file; /* one of the paths given to read_logs(), or a constant */
    } skipped[SKIP_REASONS];
};

struct log_limits {
    size_t requests;
    uint32_t object_size;
};

/* Reads each file in turn ("-" is standard input), gzipped or not. Dies if one is unreadable. */
void read_logs(char *const *paths, size_t count, struct log_limits limits, struct trace *trace,
               struct log_tally *tally);

const char *skip_reason(int reason);

#endif
