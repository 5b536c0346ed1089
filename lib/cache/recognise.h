/* Reads what a proxy wrote at the start of its cache file. Affects placement, never content. */
#ifndef UCFS_CACHE_RECOGNISE_H
#define UCFS_CACHE_RECOGNISE_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

/* Points into the bytes that were examined; not terminated. Length 0 if absent. */
struct text {
    const char *start;
    size_t length;
};

enum proxy_kind {
    PROXY_SQUID = 1,
    PROXY_APACHE,
    PROXY_NGINX,
};

struct recognition {
    enum proxy_kind proxy;
    struct text url; /* 1 to UCFS_URL_MAX bytes, none of them NUL; without Apache's bare "?" */
    struct text content_type;
    struct text referer;
    int64_t last_modified; /* seconds since 1970, or 0 */
    int64_t expires;       /* likewise */
    uint64_t body_ino;     /* of the .data file that goes with an Apache .header, or 0 */
};

/* `data` is the file's start, perhaps cut short. False if it does not show a URL. */
bool recognise(const void *data, size_t size, struct recognition *found);

#endif
