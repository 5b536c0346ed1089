#include "workload/trace.h"

#include <stdlib.h>
#include <string.h>
#include <xxhash.h>

#include "workload/util.h"

/* The slot that holds `url`, or the empty one where it belongs. */
static uint32_t *slot_of(const struct trace *trace, const char *url)
{
    for (size_t i = XXH3_64bits(url, strlen(url));; i++) {
        uint32_t *slot = &trace->by_url[i & (trace->by_url_size - 1)];

        if (!*slot || strcmp(trace->objects[*slot - 1].url, url) == 0)
            return slot;
    }
}

static void enlarge_index(struct trace *trace)
{
    free(trace->by_url);
    trace->by_url_size = trace->by_url_size ? 2 * trace->by_url_size : 1024;
    trace->by_url = must_have(calloc(trace->by_url_size, sizeof *trace->by_url));
    for (uint32_t i = 0; i < trace->object_count; i++)
        *slot_of(trace, trace->objects[i].url) = i + 1;
}

uint32_t trace_find(const struct trace *trace, const char *url)
{
    return trace->by_url ? *slot_of(trace, url) - 1 : NO_OBJECT;
}

uint32_t trace_add_object(struct trace *trace, const char *url, uint32_t size, bool is_page)
{
    uint32_t number = (uint32_t)trace->object_count;

    if (number >= trace->by_url_size / 4 * 3)
        enlarge_index(trace);
    trace->objects = grow(trace->objects, &trace->object_capacity, number, sizeof(struct object));
    trace->objects[number] = (struct object){must_have(strdup(url)), size, is_page};
    trace->object_count++;
    *slot_of(trace, url) = number + 1;
    return number;
}

void trace_add_request(struct trace *trace, struct request request)
{
    trace->requests =
        grow(trace->requests, &trace->request_capacity, trace->request_count, sizeof request);
    trace->requests[trace->request_count++] = request;
}

uint64_t trace_bytes(const struct trace *trace)
{
    uint64_t bytes = 0;

    for (size_t i = 0; i < trace->object_count; i++)
        bytes += trace->objects[i].size;
    return bytes;
}

void trace_free(struct trace *trace)
{
    for (size_t i = 0; i < trace->object_count; i++)
        free(trace->objects[i].url);
    free(trace->objects);
    free(trace->requests);
    free(trace->by_url);
}

const char *url_path(const char *url)
{
    const char *slash = strchrnul(url, '/');
    bool has_host = slash > url && strncmp(slash - 1, "://", 3) == 0;

    return has_host ? strchrnul(slash + 2, '/') : url;
}

uint64_t url_host_hash(const char *url)
{
    return XXH3_64bits(url, (size_t)(url_path(url) - url));
}
