/*
 * Which URL a file holds, and where that suggests it belongs.
 *
 * Owns: a bounded table from the URLs that were recently written or read to their files, and a
 * bounded list of the same.
 * Promises: what a file says of itself affects placement, never content. Nothing here waits.
 * Guarded by: the lock, for those two.
 */
#ifndef UCFS_CACHE_URL_H
#define UCFS_CACHE_URL_H

#include <md5.h>

#include "cache/ram/ram.h"
#include "ucfs_feed.h"

#define RECENT_URLS 32768
#define FEED_USES 16384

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

struct feed {
    struct file_use **uses; /* a ring, which owns them; NULL while nobody asks */
    uint64_t first, end;    /* cursors */
    size_t bytes;
    int64_t asked_at; /* steady time */
};

struct urls {
    const struct env *env;
    const struct index *index;

    uint32_t recent[RECENT_URLS]; /* inodes, by the hash of their URL */
    struct feed feed;
};

/* Reads a proxy's header at a file's start, perhaps cut short. False if it does not show a URL. */
bool recognise(const void *data, size_t size, struct recognition *found);

/* From user.ucfs.url, else from a name in the root, else from the content. `facts` points into the
 * piece and into itself. False if the URL is unknown. */
bool url_of(const struct piece *head, struct url_facts *facts);

bool url_is_page(const struct recognition *found);

/* "host/path" of its page, if that is known, or else of itself. The caller frees it. */
char *url_locality(const struct recognition *found);

/* A hash of a locality's host. */
uint64_t locality_host(const struct urls *urls, const char *locality);

void urls_init(struct urls *urls, const struct env *env, const struct index *index);

/* A file is being read; and is known to have this URL. */
void url_note_read(struct urls *urls, const struct piece *head);
void url_remember(struct urls *urls, const struct recognition *found, uint32_t ino);

/* A file that may have this URL, or 0. */
uint32_t url_guess_file(const struct urls *urls, struct text url);

/* ---- The feed (feed.c) ---- */

void feed_destroy(struct urls *urls);
void feed_add(struct urls *urls, const struct recognition *found, uint32_t ino);

/* Has uses kept for the next minute. True if none were being kept. */
bool feed_ask(struct urls *urls);

/* Moves the cursor to the nearest that is kept. NULL at the end. */
const struct file_use *feed_at(const struct urls *urls, uint64_t *cursor);

/* ---- Downloads that nginx keeps in slices (slices.c) ---- */

#define SLICE_NAME_LENGTH 32
#define SLICE_LEVELS_MAX 3

struct slice_key {
    struct text download; /* the key without its range */
    uint64_t first, length;
};

/* One slice of a download, cached or not. A plain value. */
struct slice {
    MD5_CTX download; /* has been given the key without its range */
    uint64_t first, length;
    uint32_t root; /* nginx's cache directory */
    uint32_t uid;  /* a file leads only to others of the same owner */
    uint8_t depth, levels[SLICE_LEVELS_MAX];
};

struct slice_file {
    struct node node;
    uint32_t parent;
    char name[SLICE_NAME_LENGTH + 1];
};

/* False unless it is nginx's, with a key that ends in a slice's range. */
bool slice_parse_key(const struct recognition *found, struct slice_key *key);

/* False unless the file is a slice, under the name that nginx finally gives it. */
bool slice_of(const struct urls *urls, const struct record *head, const struct node *node,
              struct slice *slice);

/* To the next range or the one before. False if there is none. */
bool slice_step(struct slice *slice, bool forward);

/* By the hash of its name, from the index alone. False if it is not cached. */
bool slice_find(const struct urls *urls, const struct slice *slice, struct slice_file *file);

#endif
