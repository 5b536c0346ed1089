/* Comparing URLs, which each proxy spells a little differently. */
#ifndef UCFS_CLI_URL_H
#define UCFS_CLI_URL_H

#include <stdbool.h>
#include <ucfs.h>

#define URL_SIZE (UCFS_URL_MAX + 1)

/* Complains, unless `url` is one that a volume can hold. */
bool url_check(const char *url);
bool urls_check(char *const *urls, int count);

/* What follows "scheme://host:port"; the whole of a URL that has no such start. */
const char *url_path(const char *url);

/* In lower case and without a port; empty if the URL has none. */
void url_host(const char *url, char host[URL_SIZE]);

/* Puts the scheme and host in lower case, and drops a default port, which Apache spells out. */
void url_normalise(const char *url, char normal[URL_SIZE]);

/* Undoes percent-encoding in place, but for %00. */
void url_decode(char *url);

/* Which objects a command is about. A NULL field matches all. */
struct url_filter {
    const char *host; /* with or without a port */
    const char *prefix;
};

/* Complains about a filter that cannot be meant. */
bool url_filter_check(const struct url_filter *filter);
bool url_matches(const char *url, const struct url_filter *filter);

#endif
