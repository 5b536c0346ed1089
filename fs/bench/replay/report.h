/* Everything that ucfs-bench prints about a workload and its runs. */
#ifndef BENCH_REPORT_H
#define BENCH_REPORT_H

#include <stdio.h>

#include "replay/meter.h"
#include "replay/options.h"
#include "workload/logs.h"

struct run {
    const struct scheme *scheme;
    struct outcome outcome;
    struct meter meter;
};

/* To standard error. */
void report_skipped(const struct log_tally *tally);

void report_requests(const struct trace *trace);

/* As a table or as JSON. There is a run for each of the options' back ends. */
void report_runs(const struct options *options, const struct trace *trace,
                 const struct log_tally *tally, const struct run *runs);

/* URLs are untrusted: all but printable ASCII is written as \xNN. */
void print_url(FILE *out, const char *url);

#endif
