/*
 * The example proxy's cache. An object is a reply's headers, an empty line and its body. Its
 * atime, which reading leaves alone, holds its expiry, so freshness is known without I/O.
 */
#ifndef PROXY_CACHE_H
#define PROXY_CACHE_H

#include <event2/buffer.h>
#include <event2/http.h>
#include <ucfs.h>

/* Answers a GET or HEAD if a fresh object is there, without copying its body. */
bool cache_serve(struct ucfs *volume, struct evhttp_request *client, const char *url);

/* A failure only means a miss later on. */
void cache_store(struct ucfs *volume, const char *url, const struct evkeyvalq *reply,
                 struct evbuffer *object, time_t expiry);

#endif
