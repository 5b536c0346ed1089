/*
 * Which URL a file holds, and where that suggests it belongs.
 *
 * Owns: a bounded table from the URLs that were recently written or read to their files.
 * Promises: what a file says of itself affects placement, never content. Nothing here waits.
 * Guarded by: the lock, for the table.
 */
#ifndef UCFS_CACHE_URL_H
#define UCFS_CACHE_URL_H

#include "cache/ram/ram.h"

#define RECENT_URLS 32768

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

struct url_facts {
    struct recognition found; /* `proxy` is 0 unless the content said so; `url` may be empty */
    char decoded[UCFS_NAME_MAX];
};

struct urls {
    const struct env *env;

    uint32_t recent[RECENT_URLS]; /* inodes, by the hash of their URL */
};

/* Reads a proxy's header at a file's start, perhaps cut short. False if it does not show a URL. */
bool recognise(const void *data, size_t size, struct recognition *found);

/* From user.ucfs.url, else from a name in the root, else from the content. `facts` points into the
 * piece and into itself. False if the URL is unknown. */
bool url_of(const struct piece *head, struct url_facts *facts);

/* "host/path": no scheme, default port or query. The caller frees it. */
char *url_locality(struct text url);

void urls_init(struct urls *urls, const struct env *env);
void url_remember(struct urls *urls, const struct piece *head);
void url_remember_as(struct urls *urls, struct text url, uint32_t ino);

/* A file that may have this URL, or 0. */
uint32_t url_guess_file(const struct urls *urls, struct text url);

#endif
