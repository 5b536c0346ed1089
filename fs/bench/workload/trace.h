/* A workload, held whole in memory so that reading and parsing it are not part of any timing. */
#ifndef BENCH_TRACE_H
#define BENCH_TRACE_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#define NO_OBJECT UINT32_MAX
#define TRACE_REQUESTS_MAX 2000000000

struct object {
    char *url;
    uint32_t size; /* of the body */
    bool is_page;
};

struct request {
    uint32_t object;
    uint32_t page;   /* the page that the object is a part of, or NO_OBJECT */
    uint32_t gap_ms; /* since the request before */
};

/* Starts out zeroed. Owns everything it points to. */
struct trace {
    struct object *objects;
    size_t object_count, object_capacity;
    struct request *requests;
    size_t request_count, request_capacity;
    uint32_t *by_url; /* open addressing; holds object numbers plus one */
    size_t by_url_size;
};

/* The number of the object at `url`, or NO_OBJECT. */
uint32_t trace_find(const struct trace *trace, const char *url);

/* Adds an object that trace_find() does not know, and returns its number. */
uint32_t trace_add_object(struct trace *trace, const char *url, uint32_t size, bool is_page);

void trace_add_request(struct trace *trace, struct request request);

/* The size of all bodies, each counted once. */
uint64_t trace_bytes(const struct trace *trace);

void trace_free(struct trace *trace);

/* Where the path begins in `url`: after the scheme and host, if it has them. */
const char *url_path(const char *url);

/* The same number for all URLs of one host. */
uint64_t url_host_hash(const char *url);

#endif
