/* bench-download's origin: a thread for each connection, which makes up the bytes as it sends. */
#include <errno.h>
#include <inttypes.h>
#include <netinet/tcp.h>
#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/param.h>
#include <time.h>
#include <unistd.h>

#include "rigs/download.h"
#include "workload/content.h"

_Atomic uint64_t origin_bytes;

static struct {
    int listener;
    uint64_t file_size;
} origin;

struct order {
    uint64_t file, start, end;
    bool partial;
};

/* Takes only what the proxies send: no range, or "FIRST-LAST". */
static bool parse_order(const char *head, struct order *order)
{
    const char *suffix = strstr(head, ".bin HTTP/"), *range = find_header(head, "Range: bytes=");
    const char *slash = suffix ? memrchr(head, '/', (size_t)(suffix - head)) : NULL;
    char *dash;

    if (!slash)
        return false;
    *order = (struct order){strtoull(slash + 1, NULL, 10), 0, origin.file_size, range != NULL};
    if (!range)
        return true;
    order->start = strtoull(range, &dash, 10);
    if (*dash != '-')
        return false;

    uint64_t last = strtoull(dash + 1, NULL, 10);

    order->end = MIN(last + 1, origin.file_size);
    return order->start < order->end;
}

static bool send_head(int fd, const struct order *order)
{
    char range[128] = "", date[64];
    struct tm now;

    /* Without a date, Squid takes a reply to be stale at once. */
    strftime(date, sizeof date, "%a, %d %b %Y %T GMT", gmtime_r(&(time_t){time(NULL)}, &now));
    if (order->partial)
        snprintf(range, sizeof range,
                 "Content-Range: bytes %" PRIu64 "-%" PRIu64 "/%" PRIu64 "\r\n", order->start,
                 order->end - 1, origin.file_size);

    char head[HEAD_SIZE];
    int length = snprintf(head, sizeof head,
                          "HTTP/1.1 %s\r\nDate: %s\r\n%sContent-Length: %" PRIu64 "\r\n"
                          "Content-Type: application/octet-stream\r\n"
                          "Cache-Control: public, max-age=86400\r\n"
                          "Last-Modified: Wed, 01 Jan 2020 00:00:00 GMT\r\n\r\n",
                          order->partial ? "206 Partial Content" : "200 OK", date, range,
                          order->end - order->start);

    return send_all(fd, head, (size_t)length);
}

static bool send_body(int fd, const struct order *order)
{
    char chunk[CHUNK_SIZE];

    for (uint64_t offset = order->start; offset < order->end; offset += sizeof chunk) {
        size_t size = MIN(order->end - offset, sizeof chunk);

        body_fill_range(chunk, offset, size, seed_of(order->file));
        origin_bytes += size;
        if (!send_all(fd, chunk, size))
            return false;
    }
    return true;
}

static void *converse(void *argument)
{
    int fd = *(int *)argument;
    char head[HEAD_SIZE];
    struct order order;

    free(argument);
    while (receive_head(fd, head) && parse_order(head, &order) && send_head(fd, &order) &&
           send_body(fd, &order))
        continue;
    close(fd);
    return NULL;
}

static void spawn(void *(*function)(void *), void *argument)
{
    pthread_t thread;
    int error = pthread_create(&thread, NULL, function, argument);

    if (error)
        die("the origin cannot start a thread: %s", strerror(error));
    pthread_detach(thread);
}

static void *accept_all(void *unused)
{
    for (;;) {
        int fd = accept(origin.listener, NULL, NULL);

        if (fd >= 0)
            spawn(converse, memcpy(must_have(malloc(sizeof fd)), &fd, sizeof fd));
        else if (errno != ECONNABORTED)
            die("the origin cannot accept a connection: %s", strerror(errno));
    }
    return unused;
}

void start_origin(uint16_t port, uint64_t file_size)
{
    struct sockaddr_in address = loopback(port);

    origin.file_size = file_size;
    origin.listener = socket(AF_INET, SOCK_STREAM, 0);
    setsockopt(origin.listener, SOL_SOCKET, SO_REUSEADDR, &(int){1}, sizeof(int));
    /* Connections inherit this. Without it, the end of a reply can wait 40 ms for an ACK. */
    setsockopt(origin.listener, IPPROTO_TCP, TCP_NODELAY, &(int){1}, sizeof(int));
    if (bind(origin.listener, (struct sockaddr *)&address, sizeof address) != 0 ||
        listen(origin.listener, SOMAXCONN) != 0)
        die("cannot listen on port %u; choose a free one", port);
    spawn(accept_all, NULL);
}
