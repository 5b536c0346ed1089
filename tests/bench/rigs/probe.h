/*
 * bench-probe's measurements. They work on numbered objects, which have a URL in the library and
 * the matching name in a mount's root. Each takes its arguments and prints one JSON object.
 */
#ifndef BENCH_PROBE_H
#define BENCH_PROBE_H

#include <stdint.h>

enum {
    PROBE_URL_SIZE = 64,
    PROBE_OBJECT_SIZE = 6000,
    PROBE_OBJECTS_MAX = 1000000000
};

void numbered_url(uint64_t number, char url[PROBE_URL_SIZE]);

/* Through the library. */
void probe_fill(char **arguments);
void probe_ram_gets(char **arguments);

/* Through a mount. */
void probe_small_ops(char **arguments);
void probe_store_files(char **arguments);
void probe_read_latency(char **arguments);

/* These print an empty line once they have begun, and go on until standard input ends. */
void probe_longest_wait(char **arguments);
void probe_churn(char **arguments);

#endif
