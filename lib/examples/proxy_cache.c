#include "proxy_cache.h"

#include <stdlib.h>
#include <string.h>

#include "http_rules.h"

/* Returns the object's expiry, or 0, after setting it to `expiry` unless that is 0. */
static time_t expiry_of(struct ucfs *volume, const char *url, time_t expiry)
{
    char name[UCFS_NAME_MAX + 1];
    struct ucfs_attr attr;

    if (ucfs_url_to_name(url, name) < 0 || ucfs_lookup(volume, UCFS_ROOT, name, &attr) < 0)
        return 0;

    uint64_t ino = attr.ino;
    if (expiry) {
        attr.atime = (struct timespec){.tv_sec = expiry};
        ucfs_setattr(volume, ino, UCFS_SET_ATIME, &attr);
    }
    ucfs_forget(volume, ino, 1);
    return attr.atime.tv_sec;
}

void cache_store(struct ucfs *volume, const char *url, const struct evkeyvalq *reply,
                 struct evbuffer *object, time_t expiry)
{
    /* Without a Last-Modified, no client's date may earn a 304. */
    time_t modified = http_time(reply, "Last-Modified");
    const void *bytes = evbuffer_pullup(object, -1);

    if (bytes && !ucfs_put(volume, url, bytes, evbuffer_get_length(object),
                           modified > 0 ? modified : expiry))
        expiry_of(volume, url, expiry);
}

static bool serve_not_modified(struct ucfs *volume, struct evhttp_request *client, const char *url,
                               time_t expiry)
{
    const struct evkeyvalq *request = evhttp_request_get_input_headers(client);
    struct evkeyvalq *reply = evhttp_request_get_output_headers(client);
    time_t since = http_time(request, "If-Modified-Since"), now = time(NULL);
    struct ucfs_object object;

    if (!since || since > now || evhttp_find_header(request, "If-None-Match") ||
        ucfs_head(volume, url, &object) < 0 || object.last_modified > since)
        return false;
    http_set_number(reply, "Cache-Control", "max-age=", expiry - now);
    evhttp_add_header(reply, "X-Cache", "HIT");
    evhttp_send_reply(client, HTTP_NOTMODIFIED, "Not Modified", NULL);
    return true;
}

struct held_object {
    struct ucfs *volume;
    struct ucfs_object object;
};

/* libevent calls this once the last byte is in the socket. */
static void give_back(const void *data, size_t size, void *context)
{
    struct held_object *held = context;

    (void)data, (void)size;
    ucfs_release(held->volume, &held->object);
    free(held);
}

/* Takes the stored headers off the front of an object, and leaves its body. */
static void take_headers(struct evbuffer *object, struct evkeyvalq *headers)
{
    char *line, *colon;

    while ((line = evbuffer_readln(object, NULL, EVBUFFER_EOL_CRLF_STRICT)) &&
           (colon = strstr(line, ": "))) {
        *colon = '\0';
        evhttp_add_header(headers, line, colon + 2);
        free(line);
    }
    free(line);
}

static bool serve_hit(struct ucfs *volume, struct evhttp_request *client, const char *url)
{
    struct evkeyvalq *reply = evhttp_request_get_output_headers(client);
    struct evbuffer *body = evhttp_request_get_output_buffer(client);
    struct held_object *held = malloc(sizeof(*held));

    if (!held || ucfs_get(volume, url, &held->object) < 0) {
        free(held);
        return false;
    }
    held->volume = volume;
    if (evbuffer_add_reference(body, held->object.data, held->object.size, give_back, held) < 0) {
        give_back(NULL, 0, held);
        return false;
    }
    take_headers(body, reply);
    http_set_number(reply, "Content-Length", "", (long)evbuffer_get_length(body));
    http_set_number(reply, "Age", "", http_age(reply, time(NULL)));
    evhttp_add_header(reply, "X-Cache", "HIT");
    if (evhttp_request_get_command(client) == EVHTTP_REQ_HEAD)
        evbuffer_drain(body, evbuffer_get_length(body));
    evhttp_send_reply(client, HTTP_OK, "OK", NULL);
    return true;
}

bool cache_serve(struct ucfs *volume, struct evhttp_request *client, const char *url)
{
    time_t expiry = expiry_of(volume, url, 0);

    return expiry > time(NULL) &&
           (serve_not_modified(volume, client, url, expiry) || serve_hit(volume, client, url));
}
