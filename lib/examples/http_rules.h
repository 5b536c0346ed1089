/* As much of HTTP's caching rules (RFC 9111) as the example proxy needs. In doubt, do not cache. */
#ifndef HTTP_RULES_H
#define HTTP_RULES_H

#include <event2/keyvalq_struct.h>
#include <stdbool.h>
#include <time.h>

/* The time in a header, or 0. */
time_t http_time(const struct evkeyvalq *headers, const char *name);
void http_set_time(struct evkeyvalq *headers, const char *name, time_t time);
void http_set_number(struct evkeyvalq *headers, const char *name, const char *start, long number);

/* Copies all headers but those that concern one connection only. */
void http_copy_headers(const struct evkeyvalq *from, struct evkeyvalq *to);

/* Is the reply to this request the same for everybody, and whole? */
bool http_is_shareable(const struct evkeyvalq *request);
bool http_wants_reload(const struct evkeyvalq *request);

/* How long ago the origin made this reply. */
time_t http_age(const struct evkeyvalq *reply, time_t now);

/* Until when a shared cache may serve this 200 reply; not after `now` if it may not store it. */
time_t http_expiry(const struct evkeyvalq *reply, time_t now);

#endif
