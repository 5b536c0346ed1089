#include "rigs/probe.h"

#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "workload/util.h"

enum {
    OBJECTS_PER_HOST = 8
};

static const struct {
    const char *name, *usage;
    int argument_count;
    void (*run)(char **arguments);
} probes[] = {
    {"fill", "DEVICES OPTIONS FIRST COUNT SIZE OVERWRITES", 6, probe_fill},
    {"ram-gets", "DEVICES OPTIONS COUNT THREADS SECONDS", 5, probe_ram_gets},
    {"small-ops", "DIR FIRST COUNT", 3, probe_small_ops},
    {"store-files", "DIR FIRST COUNT", 3, probe_store_files},
    {"read-latency", "DIR COUNT CHURN_FIRST CHURN_COUNT SECONDS none|commit|unlink UNLINK_COUNT", 7,
     probe_read_latency},
    {"longest-wait", "DIR FIRST COUNT", 3, probe_longest_wait},
    {"churn", "DIR FIRST COUNT", 3, probe_churn},
};

void numbered_url(uint64_t number, char url[PROBE_URL_SIZE])
{
    snprintf(url, PROBE_URL_SIZE, "http://site%" PRIu64 ".test/object%" PRIu64,
             number / OBJECTS_PER_HOST, number);
}

int main(int argc, char **argv)
{
    for (size_t i = 0; i < COUNT_OF(probes); i++) {
        if (argc == 2 + probes[i].argument_count && strcmp(argv[1], probes[i].name) == 0) {
            probes[i].run(argv + 2);
            return EXIT_SUCCESS;
        }
    }
    for (size_t i = 0; i < COUNT_OF(probes); i++)
        fprintf(stderr, "usage: bench-probe %s %s\n", probes[i].name, probes[i].usage);
    return EXIT_USAGE;
}
