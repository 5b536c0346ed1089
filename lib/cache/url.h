/* Which URL a file holds, and where that suggests it belongs. */
#ifndef UCFS_CACHE_URL_H
#define UCFS_CACHE_URL_H

#include "cache/ram.h"
#include "cache/recognise.h"

struct url_facts {
    struct recognition found; /* `proxy` is 0 unless the content said so; `url` may be empty */
    char decoded[UCFS_NAME_MAX];
};

/* From user.ucfs.url, else from a name in the root, else from the content. `facts` points into the
 * piece and into itself. False if the URL is unknown. */
bool url_of(const struct piece *head, struct url_facts *facts);

/* "host/path": no scheme, default port or query. The caller frees it. */
char *url_locality(struct text url);

/* A bounded table of the URLs of proxies' files that were recently written or read. */
void url_remember(struct cache *cache, const struct piece *head);
void url_remember_as(struct cache *cache, struct text url, uint32_t ino);

/* The inode of such a file, or 0. May wait. */
uint32_t url_recall(struct cache *cache, struct text url);

#endif
