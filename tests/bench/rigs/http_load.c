/*
 * bench-http PROXY_PORT ORIGIN_PORT REQUESTS CLIENTS forward|reverse [scattered] [no-referer]
 *
 * Both ends of a proxy's world, on 127.0.0.1: clients that ask for the synthetic workload and check
 * every byte, and the origin that the proxy fetches from. It prints "ready". Then each line
 * "COUNT SECONDS" on standard input plays the next COUNT requests, or as many as start within
 * SECONDS, and prints a line of JSON about them. "COUNT SECONDS new" leaves out the repeats, which
 * fills a cache sooner.
 */
#include <err.h>
#include <event2/buffer.h>
#include <event2/event.h>
#include <event2/http.h>
#include <inttypes.h>
#include <netinet/in.h>
#include <netinet/tcp.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/param.h>

#include "workload/content.h"
#include "workload/latency.h"
#include "workload/synthetic.h"
#include "workload/util.h"

enum {
    CLIENTS_MAX = 256,
    URL_SIZE = 128,
    PATIENCE_SECONDS = 60,
    ORIGIN_IDLE_SECONDS = 3600
};

static const char LOOPBACK[] = "127.0.0.1";

struct client {
    struct evhttp_connection *connection;
    uint32_t object;
    int64_t start;
};

static struct {
    struct event_base *events;
    struct trace trace;
    struct trace paths; /* the same objects, without their hosts */
    uint16_t proxy_port;
    bool forward; /* the request line holds the whole URL */
    bool no_referer;
    size_t next;
    uint32_t seen; /* objects are numbered in the order that they first come up */
} load;

static struct phase {
    size_t end;
    int64_t deadline;
    bool only_new;
    unsigned active;
    uint64_t bytes, fetches, wrong;
    struct latency latency;
} phase;

static uint64_t seed_of(uint32_t object)
{
    uint64_t state = object;

    return next_random(&state);
}

/* The origin goes by the path alone, since a proxy may rewrite the Host header. */
static void index_paths(void)
{
    for (size_t i = 0; i < load.trace.object_count; i++)
        trace_add_object(&load.paths, url_path(load.trace.objects[i].url), 0, false);
}

static void answer_as_origin(struct evhttp_request *request, void *unused)
{
    uint32_t number = trace_find(&load.paths, url_path(evhttp_request_get_uri(request)));
    struct evkeyvalq *headers = evhttp_request_get_output_headers(request);

    (void)unused;
    if (number == NO_OBJECT) {
        evhttp_send_error(request, HTTP_NOTFOUND, NULL);
        return;
    }

    const struct object *object = &load.trace.objects[number];
    void *body = must_have(malloc(object->size));

    body_fill(body, object->size, seed_of(number));
    evbuffer_add(evhttp_request_get_output_buffer(request), body, object->size);
    free(body);
    evhttp_add_header(headers, "Content-Type", object->is_page ? "text/html" : "image/png");
    evhttp_add_header(headers, "Cache-Control", "public, max-age=86400");
    evhttp_add_header(headers, "Last-Modified", "Wed, 01 Jan 2020 00:00:00 GMT");
    evhttp_send_reply(request, HTTP_OK, "OK", NULL);
    phase.fetches++;
}

static void ask(struct client *client);

static void check_reply(struct evhttp_request *reply, void *argument)
{
    struct client *client = argument;
    const struct object *object = &load.trace.objects[client->object];
    int status = reply ? evhttp_request_get_response_code(reply) : 0;

    if (!status)
        die("the proxy did not answer for %s", object->url);

    struct evbuffer *body = evhttp_request_get_input_buffer(reply);
    size_t size = evbuffer_get_length(body);

    if (status != HTTP_OK || size != object->size ||
        !body_matches(evbuffer_pullup(body, -1), size, seed_of(client->object))) {
        warnx("wrong reply for %s: status %d, %zu bytes for %" PRIu32, object->url, status, size,
              object->size);
        phase.wrong++;
    }
    phase.bytes += object->size;
    latency_add(&phase.latency, now_ns() - client->start);
    ask(client);
}

static void ask(struct client *client)
{
    while (phase.only_new && load.next < phase.end &&
           load.trace.requests[load.next].object < load.seen)
        load.next++;
    client->start = now_ns();
    if (load.next == phase.end || client->start > phase.deadline) {
        if (!--phase.active)
            event_base_loopexit(load.events, NULL);
        return;
    }

    const struct request *next = &load.trace.requests[load.next++];
    const char *url = load.trace.objects[next->object].url, *path = url_path(url);
    const char *authority = url + strlen("http://");
    struct evhttp_request *request = must_have(evhttp_request_new(check_reply, client));
    struct evkeyvalq *headers = evhttp_request_get_output_headers(request);
    char host[URL_SIZE];

    snprintf(host, sizeof host, "%.*s", (int)(path - authority), authority);
    evhttp_add_header(headers, "Host", host);
    if (next->page != NO_OBJECT && !load.no_referer)
        evhttp_add_header(headers, "Referer", load.trace.objects[next->page].url);
    client->object = next->object;
    load.seen = MAX(load.seen, next->object + 1);
    if (evhttp_make_request(client->connection, request, EVHTTP_REQ_GET, load.forward ? url : path))
        die("cannot send a request to the proxy");
}

/* On new connections, since the proxy may have closed idle ones while no event loop ran. */
static void play(struct client *clients, unsigned client_count, const char *command)
{
    char *rest;
    size_t requests = strtoul(command, &rest, 10);
    double seconds = strtod(rest, &rest);
    int64_t start = now_ns();

    phase = (struct phase){
        .end = MIN(load.next + requests, load.trace.request_count),
        .deadline = start + (int64_t)(seconds * SECOND),
        .only_new = strstr(rest, "new") != NULL,
        .active = client_count,
    };
    for (unsigned i = 0; i < client_count; i++) {
        clients[i].connection =
            must_have(evhttp_connection_base_new(load.events, NULL, LOOPBACK, load.proxy_port));
        evhttp_connection_set_timeout(clients[i].connection, PATIENCE_SECONDS);
        ask(&clients[i]);
    }
    event_base_dispatch(load.events);
    printf("{\"replies\": %" PRIu64 ", \"bytes\": %" PRIu64 ", \"fetches\": %" PRIu64
           ", \"wrong\": %" PRIu64 ", \"seconds\": %f, \"p50_us\": %f, \"p99_us\": %f}\n",
           phase.latency.count, phase.bytes, phase.fetches, phase.wrong,
           (double)(now_ns() - start) / SECOND, latency_percentile(&phase.latency, 50),
           latency_percentile(&phase.latency, 99));
    for (unsigned i = 0; i < client_count; i++)
        evhttp_connection_free(clients[i].connection);
}

static struct evhttp *start_origin(uint16_t port)
{
    struct evhttp *origin = must_have(evhttp_new(load.events));
    struct evhttp_bound_socket *listener = evhttp_bind_socket_with_handle(origin, LOOPBACK, port);

    if (!listener)
        die("cannot listen on port %u; choose a free one", port);
    /* Connections inherit this. Without it, the end of a reply can wait 40 ms for an ACK. */
    setsockopt(evhttp_bound_socket_get_fd(listener), IPPROTO_TCP, TCP_NODELAY, &(int){1},
               sizeof(int));
    evhttp_set_timeout(origin, ORIGIN_IDLE_SECONDS);
    evhttp_set_gencb(origin, answer_as_origin, NULL);
    return origin;
}

int main(int argc, char **argv)
{
    static struct client clients[CLIENTS_MAX];
    struct synthetic model = SYNTHETIC_DEFAULTS;

    if (argc < 6)
        die_usage("usage: bench-http PROXY_PORT ORIGIN_PORT REQUESTS CLIENTS forward|reverse "
                  "[scattered] [no-referer]");
    for (int i = 6; i < argc; i++)
        if (strcmp(argv[i], "scattered") == 0)
            model.scattered = true;
        else if (strcmp(argv[i], "no-referer") == 0)
            load.no_referer = true;
        else
            die_usage("'%s' is neither scattered nor no-referer", argv[i]);

    unsigned client_count = (unsigned)parse_count("CLIENTS", argv[4], 1, CLIENTS_MAX);

    load.proxy_port = (uint16_t)parse_count("PROXY_PORT", argv[1], 1, UINT16_MAX);
    model.requests = parse_count("REQUESTS", argv[3], 1, TRACE_REQUESTS_MAX);
    synthesise(&load.trace, &model);
    index_paths();
    load.forward = strcmp(argv[5], "forward") == 0;
    load.events = must_have(event_base_new());
    signal(SIGPIPE, SIG_IGN);
    setlinebuf(stdout);

    struct evhttp *origin =
        start_origin((uint16_t)parse_count("ORIGIN_PORT", argv[2], 1, UINT16_MAX));

    puts("ready");
    for (char line[64]; fgets(line, sizeof line, stdin);)
        play(clients, client_count, line);
    evhttp_free(origin);
    event_base_free(load.events);
    trace_free(&load.paths);
    trace_free(&load.trace);
    return EXIT_SUCCESS;
}
