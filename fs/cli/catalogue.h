/*
 * Which file holds which URL. That is learnt by a scan, or from the files that the proxy uses: it
 * has just written or read the file of nearly every request that it logs.
 */
#ifndef UCFS_CLI_CATALOGUE_H
#define UCFS_CLI_CATALOGUE_H

#include "object.h"
#include "recent.h"
#include "ucfs_feed.h"

#define PAGES_PER_PART 4 /* a logo is on every page, and each hint may cost a copy */

/* Hashes of a URL. Either may be 0, for unknown. */
struct url_key {
    uint64_t whole;
    uint64_t path; /* all that a server's log gives */
};

struct known_file {
    struct url_key url;
    uint32_t ino;
    uint32_t pages[PAGES_PER_PART]; /* the inodes that it has been hinted to */
    uint64_t version;               /* of a scanned file; changes when the file does */
    enum file_type type;            /* of one from the feed */
    char text[]; /* a scanned file's path; or if the catalogue keeps them, the URL */
};

struct catalogue {
    int root;
    bool keeps_urls; /* set by the caller */
    uint64_t seed;   /* random, so that nobody can make URLs collide */
    struct recent files;
};

void catalogue_init(struct catalogue *catalogue, int root, size_t memory);
void catalogue_free(struct catalogue *catalogue);

uint64_t catalogue_hash(const struct catalogue *catalogue, const char *text);
uint64_t catalogue_host(const struct catalogue *catalogue, const char *url);

/* The same for every spelling of a URL that a log and a cache file may differ by. */
struct url_key catalogue_key(const struct catalogue *catalogue, const char *url);

void catalogue_add(struct catalogue *catalogue, const struct object *object);

/* Adds a file from the feed, unless it is known and unchanged. */
void catalogue_notice(struct catalogue *catalogue, uint32_t ino, const char *url,
                      enum file_type type);

static inline bool is_scanned(const struct known_file *file)
{
    return file->version;
}

/* The file last used for a URL, if it is still the same. Good until something is added. */
struct known_file *catalogue_find(struct catalogue *catalogue, struct url_key url);

#endif
