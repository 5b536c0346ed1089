#include "workload/downloads.h"

#include <inttypes.h>
#include <stdio.h>
#include <sys/param.h>

#include "workload/util.h"

enum {
    HOSTS = 3,
    URL_SIZE = 96
};

/* The first `early` places go to files from among the first `old`. */
static void shuffle(struct request *requests, size_t count, size_t early, size_t old,
                    uint64_t *random)
{
    for (size_t i = 0; i < count; i++) {
        size_t other = i + next_random(random) % ((i < early ? old : count) - i);
        struct request chosen = requests[other];

        requests[other] = requests[i];
        requests[i] = chosen;
    }
}

void plan_downloads(struct trace *trace, const struct downloads *model, uint64_t seed,
                    unsigned clients)
{
    uint32_t files = model->files, old = files - MIN(clients, files);
    char url[URL_SIZE];

    for (uint32_t i = 0; i < files; i++) {
        snprintf(url, sizeof url, "http://cdn%" PRIu32 ".test/%016" PRIx64 "/package.bin",
                 i % HOSTS, next_random(&seed));
        trace_add_object(trace, url, model->file_size, false);
    }
    for (int pass = 0; pass < 2; pass++)
        for (uint32_t i = 0; i < files; i++)
            trace_add_request(trace, (struct request){.object = i, .page = NO_OBJECT});
    shuffle(trace->requests + files, files, MIN(clients, old), old, &seed);
}
