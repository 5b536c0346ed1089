/*
 * A caching reverse proxy for one origin, in the manner of Foxy (Markatos et al., "Web-Conscious
 * Storage Management for Web Proxies"): one event loop, and only objects below a size are stored.
 *
 *     cc proxy.c proxy_cache.c http_rules.c $(pkg-config --cflags --libs ucfs libevent) -o proxy
 */
#include <event2/buffer.h>
#include <event2/bufferevent.h>
#include <event2/event.h>
#include <event2/http.h>
#include <netdb.h>
#include <netinet/tcp.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <ucfs.h>

#include "http_rules.h"
#include "proxy_cache.h"

#define USAGE \
    "usage: proxy DEVICE ORIGIN_HOST:PORT [[ADDRESS:]PORT [UCFS_OPTIONS [MAX_OBJECT_BYTES]]]"
#define URL_SIZE (UCFS_URL_MAX + 1)
#define HEADERS_MAX (64 << 10)
#define UPLOAD_MAX (1 << 20)
#define BACKLOG_MAX (256 << 10) /* unsent bytes at which a slow client holds up the origin */
#define TIMEOUT 60

struct endpoint {
    char host[NI_MAXHOST]; /* numeric */
    uint16_t port;
};

static struct ucfs *volume;
static struct event_base *loop;
static const char *origin_name;
static struct endpoint origin;
static unsigned long object_max = 256 << 10;

static bool make_url(char url[URL_SIZE], const char *path)
{
    return *path == '/' && snprintf(url, URL_SIZE, "http://%s%s", origin_name, path) < URL_SIZE;
}

/* A part goes with the page that asked for it. A page that was reached by a link does not. */
static void hint(const char *url, const struct evkeyvalq *request, const struct evkeyvalq *reply)
{
    const char *referer = evhttp_find_header(request, "Referer");
    const char *host = evhttp_find_header(request, "Host");
    const char *type = evhttp_find_header(reply, "Content-Type");
    const char *site = referer ? strstr(referer, "://") : NULL;
    char page[URL_SIZE];

    if (site && host && !strncasecmp(site + 3, host, strlen(host)) &&
        make_url(page, site + 3 + strlen(host)) && !(type && !strncasecmp(type, "text/html", 9)))
        ucfs_collocate(volume, page, url);
}

/* ---- Misses: the reply is passed on as it comes, and stored once it is whole --------------- */

struct fetch {
    struct evhttp_request *client;
    struct evhttp_connection *upstream;
    struct evbuffer *object; /* the copy for the cache; NULL if there will be none */
    size_t header_size;
    time_t expiry;
    bool started;
    char url[URL_SIZE];
};

static void drop_object(struct fetch *fetch)
{
    if (fetch->object)
        evbuffer_free(fetch->object);
    fetch->object = NULL;
}

static void start_object(struct fetch *fetch, const struct evkeyvalq *reply)
{
    fetch->expiry = http_expiry(reply, time(NULL));
    if (fetch->expiry <= time(NULL) || !(fetch->object = evbuffer_new()))
        return;
    for (struct evkeyval *header = reply->tqh_first; header; header = header->next.tqe_next)
        evbuffer_add_printf(fetch->object, "%s: %s\r\n", header->key, header->value);
    evbuffer_add(fetch->object, "\r\n", 2);
    fetch->header_size = evbuffer_get_length(fetch->object);
}

static void start_reply(struct fetch *fetch, struct evhttp_request *answer)
{
    const struct evkeyvalq *received = evhttp_request_get_input_headers(answer);
    struct evkeyvalq *reply = evhttp_request_get_output_headers(fetch->client);
    const char *length = evhttp_find_header(received, "Content-Length");
    const char *coding = evhttp_find_header(received, "Transfer-Encoding");
    int status = evhttp_request_get_response_code(answer);

    http_copy_headers(received, reply);
    if (!evhttp_find_header(reply, "Date"))
        http_set_time(reply, "Date", time(NULL));

    /* A body that ends only when the connection does may have been cut. */
    if (status == HTTP_OK && (coding ? !strcasecmp(coding, "chunked") : !!length) &&
        evhttp_request_get_command(fetch->client) == EVHTTP_REQ_GET &&
        http_is_shareable(evhttp_request_get_input_headers(fetch->client)))
        start_object(fetch, reply);

    if (length && !coding)
        evhttp_add_header(reply, "Content-Length", length);
    evhttp_add_header(reply, "X-Cache", "MISS");
    evhttp_send_reply_start(fetch->client, status, evhttp_request_get_response_code_line(answer));
    fetch->started = true;
}

static void resume(struct evhttp_connection *connection, void *context)
{
    const struct fetch *fetch = context;

    (void)connection;
    bufferevent_enable(evhttp_connection_get_bufferevent(fetch->upstream), EV_READ);
}

static void relay(struct evhttp_request *answer, void *context)
{
    struct fetch *fetch = context;
    struct evbuffer *chunk = evhttp_request_get_input_buffer(answer);
    struct evhttp_connection *connection = evhttp_request_get_connection(fetch->client);
    size_t size = evbuffer_get_length(chunk);

    if (!fetch->started)
        start_reply(fetch, answer);
    if (fetch->object &&
        (evbuffer_get_length(fetch->object) - fetch->header_size + size > object_max ||
         evbuffer_add(fetch->object, evbuffer_pullup(chunk, -1), size) < 0))
        drop_object(fetch);

    evhttp_send_reply_chunk_with_cb(fetch->client, chunk, resume, fetch);
    if (evbuffer_get_length(bufferevent_get_output(evhttp_connection_get_bufferevent(connection))) >
        BACKLOG_MAX)
        bufferevent_disable(evhttp_connection_get_bufferevent(fetch->upstream), EV_READ);
}

static void free_fetch(evutil_socket_t unused, short what, void *context)
{
    struct fetch *fetch = context;

    (void)unused, (void)what;
    evhttp_connection_free(fetch->upstream);
    drop_object(fetch);
    free(fetch);
}

static void client_left(struct evhttp_connection *connection, void *context)
{
    struct fetch *fetch = context;

    (void)connection;
    if (!evhttp_request_get_connection(fetch->client))
        evhttp_request_free(fetch->client); /* libevent has left it to us */
    free_fetch(-1, 0, fetch);
}

static void finish(struct evhttp_request *answer, void *context)
{
    struct fetch *fetch = context;
    struct evhttp_connection *connection = evhttp_request_get_connection(fetch->client);
    bool whole = answer && evhttp_request_get_response_code(answer);

    evhttp_connection_set_closecb(connection, NULL, NULL);
    if (whole && !fetch->started)
        start_reply(fetch, answer);
    if (whole && fetch->object) {
        const struct evkeyvalq *reply = evhttp_request_get_input_headers(answer);

        cache_store(volume, fetch->url, reply, fetch->object, fetch->expiry);
        hint(fetch->url, evhttp_request_get_input_headers(fetch->client), reply);
    }

    if (whole)
        evhttp_send_reply_end(fetch->client);
    else if (!fetch->started)
        evhttp_send_error(fetch->client, 502, "Bad Gateway");
    else
        evhttp_connection_free(connection); /* the only way to say that the body is cut */
    event_base_once(loop, -1, EV_TIMEOUT, free_fetch, fetch, NULL); /* it is still in use here */
}

static bool start_fetch(struct evhttp_request *client, const char *url)
{
    struct fetch *fetch = calloc(1, sizeof(*fetch));
    struct evhttp_request *request = NULL;

    if (!fetch)
        return false;
    fetch->upstream = evhttp_connection_base_new(loop, NULL, origin.host, origin.port);
    if (!fetch->upstream) {
        free(fetch);
        return false;
    }
    if (!(request = evhttp_request_new(finish, fetch))) {
        free_fetch(-1, 0, fetch);
        return false;
    }
    fetch->client = client;
    snprintf(fetch->url, sizeof(fetch->url), "%s", url);
    evhttp_connection_set_timeout(fetch->upstream, TIMEOUT);
    evhttp_connection_set_max_headers_size(fetch->upstream, HEADERS_MAX);
    evhttp_connection_set_closecb(evhttp_request_get_connection(client), client_left, fetch);
    evhttp_request_set_chunked_cb(request, relay);

    struct evkeyvalq *headers = evhttp_request_get_output_headers(request);
    struct evbuffer *upload = evhttp_request_get_input_buffer(client);
    http_copy_headers(evhttp_request_get_input_headers(client), headers);
    evhttp_add_header(headers, "Host", origin_name);
    evhttp_add_header(headers, "Connection", "close");
    if (evbuffer_get_length(upload))
        http_set_number(headers, "Content-Length", "", (long)evbuffer_get_length(upload));
    evbuffer_add_buffer(evhttp_request_get_output_buffer(request), upload);
    if (evhttp_make_request(fetch->upstream, request, evhttp_request_get_command(client),
                            evhttp_request_get_uri(client)) < 0)
        finish(NULL, fetch);
    return true;
}

static void serve(struct evhttp_request *client, void *unused)
{
    const struct evkeyvalq *request = evhttp_request_get_input_headers(client);
    char url[URL_SIZE];

    (void)unused;
    if (!make_url(url, evhttp_request_get_uri(client))) {
        evhttp_send_error(client, HTTP_BADREQUEST, "Ask for a path of under 8 KiB");
        return;
    }
    if (!(evhttp_request_get_command(client) & (EVHTTP_REQ_GET | EVHTTP_REQ_HEAD)))
        ucfs_delete(volume, url);
    else if (http_is_shareable(request) && !http_wants_reload(request) &&
             cache_serve(volume, client, url))
        return;
    if (!start_fetch(client, url))
        evhttp_send_error(client, HTTP_SERVUNAVAIL, NULL);
}

/* ---- Starting and stopping ----------------------------------------------------------------- */

static bool parse_number(const char *text, unsigned long most, unsigned long *number)
{
    *number = strtoul(text, NULL, 10);
    return *text && !text[strspn(text, "0123456789")] && *number <= most;
}

/* "HOST:PORT", "[V6]:PORT" or "PORT". The name is resolved once, so the loop never waits for it. */
static bool parse_endpoint(const char *text, struct endpoint *endpoint)
{
    const char *colon = strrchr(text, ':');
    int bracket = *text == '[';
    char host[NI_MAXHOST] = "127.0.0.1";
    struct addrinfo *found;
    unsigned long port;

    if (colon)
        snprintf(host, sizeof(host), "%.*s", (int)(colon - text) - 2 * bracket, text + bracket);
    if (!parse_number(colon ? colon + 1 : text, UINT16_MAX, &port) ||
        getaddrinfo(host, NULL, &(struct addrinfo){.ai_socktype = SOCK_STREAM}, &found)) {
        fprintf(stderr, "proxy: cannot resolve '%s'; give HOST:PORT\n", text);
        return false;
    }
    getnameinfo(found->ai_addr, found->ai_addrlen, endpoint->host, sizeof(endpoint->host), NULL, 0,
                NI_NUMERICHOST);
    freeaddrinfo(found);
    endpoint->port = (uint16_t)port;
    return true;
}

static bool listen_on(struct evhttp *server, const struct endpoint *local)
{
    struct evhttp_bound_socket *bound =
        evhttp_bind_socket_with_handle(server, local->host, local->port);
    struct sockaddr_storage address;
    socklen_t size = sizeof(address);
    char port[NI_MAXSERV];

    if (!bound || getsockname(evhttp_bound_socket_get_fd(bound), (void *)&address, &size) ||
        getnameinfo((void *)&address, size, NULL, 0, port, sizeof(port), NI_NUMERICSERV)) {
        fprintf(stderr, "proxy: cannot listen on %s:%d; try another port\n", local->host,
                local->port);
        return false;
    }
    setsockopt(evhttp_bound_socket_get_fd(bound), IPPROTO_TCP, TCP_NODELAY, &(int){1}, sizeof(int));
    evhttp_set_timeout(server, TIMEOUT);
    evhttp_set_max_headers_size(server, HEADERS_MAX);
    evhttp_set_max_body_size(server, UPLOAD_MAX);
    evhttp_set_default_content_type(server, NULL);
    evhttp_set_gencb(server, serve, NULL);
    printf("listening on %s:%s\n", local->host, port);
    return !fflush(stdout);
}

static void stop(evutil_socket_t number, short what, void *unused)
{
    (void)number, (void)what, (void)unused;
    event_base_loopexit(loop, NULL);
}

static bool run(const struct endpoint *local)
{
    struct evhttp *server = evhttp_new(loop);
    struct event *interrupt = evsignal_new(loop, SIGINT, stop, NULL);
    struct event *terminate = evsignal_new(loop, SIGTERM, stop, NULL);

    if (!server || !interrupt || !terminate)
        abort();
    signal(SIGPIPE, SIG_IGN);

    bool served = !evsignal_add(interrupt, NULL) && !evsignal_add(terminate, NULL) &&
                  listen_on(server, local) && event_base_dispatch(loop) == 0;
    evhttp_free(server);
    event_free(interrupt);
    event_free(terminate);
    event_base_free(loop); /* gives back the objects of unsent replies */
    return served;
}

int main(int argc, char **argv)
{
    struct endpoint local;
    struct ucfs_error error;

    if (argc < 3 || argc > 6 || !strchr(argv[2], ':') ||
        (argc > 5 && !parse_number(argv[5], 1UL << 30, &object_max))) {
        fputs(USAGE "\n", stderr);
        return 2;
    }
    origin_name = argv[2];
    if (!parse_endpoint(origin_name, &origin) ||
        !parse_endpoint(argc > 3 ? argv[3] : "8080", &local))
        return 2;
    if (ucfs_open(argv[1], argc > 4 ? argv[4] : NULL, NULL, &volume, &error) < 0) {
        fprintf(stderr, "proxy: %s\n", error.message);
        return 1;
    }

    bool served = (loop = event_base_new()) && run(&local);
    int closed = ucfs_close(volume);
    if (closed < 0)
        fprintf(stderr, "proxy: the last commit failed: %s\n", strerror(-closed));
    return !served || closed < 0;
}
