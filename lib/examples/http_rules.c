#ifndef _GNU_SOURCE
#define _GNU_SOURCE /* strptime, timegm */
#endif
#include "http_rules.h"

#include <event2/http.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define DATE_FORMAT "%a, %d %b %Y %H:%M:%S GMT"
#define DAY 86400L
#define SECONDS_MAX (3650 * DAY)

time_t http_time(const struct evkeyvalq *headers, const char *name)
{
    const char *value = evhttp_find_header(headers, name);
    struct tm fields = {0};

    return value && strptime(value, DATE_FORMAT, &fields) ? timegm(&fields) : 0;
}

void http_set_time(struct evkeyvalq *headers, const char *name, time_t time)
{
    struct tm fields;
    char value[64];

    evhttp_remove_header(headers, name);
    if (gmtime_r(&time, &fields) && strftime(value, sizeof(value), DATE_FORMAT, &fields))
        evhttp_add_header(headers, name, value);
}

void http_set_number(struct evkeyvalq *headers, const char *name, const char *start, long number)
{
    char value[64];

    snprintf(value, sizeof(value), "%s%ld", start, number);
    evhttp_remove_header(headers, name);
    evhttp_add_header(headers, name, value);
}

/* Looks through every `name` header for `word` in its list. Returns what follows the word. */
static const char *find_word(const struct evkeyvalq *headers, const char *name, const char *word)
{

    size_t length = strlen(word);

    for (struct evkeyval *header = headers->tqh_first; header; header = header->next.tqe_next) {
        if (strcasecmp(header->key, name))
            continue;
        for (const char *item = header->value; *item; item += strcspn(item, ",")) {
            item += strspn(item, ", \t");
            if (!strncasecmp(item, word, length) && strchr("=,; \t", item[length]))
                return item + length;
        }
    }
    return NULL;
}

static const char *directive(const struct evkeyvalq *headers, const char *word)
{
    return find_word(headers, "Cache-Control", word);
}

static time_t seconds_in(const char *text)
{
    long seconds = text ? strtol(text + strspn(text, "=\""), NULL, 10) : 0;

    return seconds < 0 ? 0 : seconds < SECONDS_MAX ? seconds : SECONDS_MAX;
}

void http_copy_headers(const struct evkeyvalq *from, struct evkeyvalq *to)
{
    static const char *const local[] = {
        "Connection",
        "Keep-Alive",
        "Proxy-Connection",
        "Proxy-Authorization",
        "TE",
        "Trailer",
        "Transfer-Encoding",
        "Upgrade",
        "Expect",
        "Host",
        "Content-Length",
        "X-Cache",
        "Accept-Encoding", /* so that the origin has one variant only */
        NULL,
    };

    for (struct evkeyval *header = from->tqh_first; header; header = header->next.tqe_next) {
        const char *const *name = local;

        while (*name && strcasecmp(*name, header->key))
            name++;
        if (!*name && !find_word(from, "Connection", header->key))
            evhttp_add_header(to, header->key, header->value);
    }
}

bool http_is_shareable(const struct evkeyvalq *request)
{
    return !evhttp_find_header(request, "Authorization") &&
           !evhttp_find_header(request, "Cookie") && !evhttp_find_header(request, "Range") &&
           !directive(request, "no-store");
}

bool http_wants_reload(const struct evkeyvalq *request)
{
    return directive(request, "no-cache") || find_word(request, "Pragma", "no-cache");
}

time_t http_age(const struct evkeyvalq *reply, time_t now)
{
    time_t date = http_time(reply, "Date");

    return (date && date < now ? now - date : 0) + seconds_in(evhttp_find_header(reply, "Age"));
}

static bool varies(const struct evkeyvalq *reply)
{
    for (struct evkeyval *header = reply->tqh_first; header; header = header->next.tqe_next)
        if (!strcasecmp(header->key, "Vary") && strcasecmp(header->value, "Accept-Encoding"))
            return true;
    return false;
}

static time_t lifetime(const struct evkeyvalq *reply, time_t date)
{
    time_t modified = http_time(reply, "Last-Modified");

    if (directive(reply, "s-maxage"))
        return seconds_in(directive(reply, "s-maxage"));
    if (directive(reply, "max-age"))
        return seconds_in(directive(reply, "max-age"));
    if (evhttp_find_header(reply, "Expires"))
        return http_time(reply, "Expires") - date;

    time_t guess = modified ? (date - modified) / 10 : 0;
    return guess < DAY ? guess : DAY;
}

time_t http_expiry(const struct evkeyvalq *reply, time_t now)
{
    time_t date = http_time(reply, "Date");

    if (directive(reply, "no-store") || directive(reply, "private") ||
        directive(reply, "no-cache") || evhttp_find_header(reply, "Set-Cookie") || varies(reply))
        return 0;
    return now + lifetime(reply, date ? date : now) - http_age(reply, now);
}
