#include "url.h"

#include <ctype.h>
#include <stdlib.h>
#include <string.h>

#include "text.h"

bool url_check(const char *url)
{
    if (strlen(url) > UCFS_URL_MAX)
        complain("a URL of %zu bytes is too long; the limit is %d", strlen(url), UCFS_URL_MAX);
    else if (!*url || !strcmp(url, ".") || !strcmp(url, ".."))
        complain("'%s' cannot be a URL; give one like http://example.com/", url);
    else
        return true;
    return false;
}

bool urls_check(char *const *urls, int count)
{
    for (int i = 0; i < count; i++)
        if (!url_check(urls[i]))
            return false;
    return true;
}

static const char *find_host(const char *url)
{
    const char *colon = url + strcspn(url, ":/?#");

    return strncmp(colon, "://", 3) ? NULL : colon + 3;
}

const char *url_path(const char *url)
{
    const char *host = find_host(url);

    return host ? host + strcspn(host, "/?#") : url;
}

void url_host(const char *url, char host[URL_SIZE])
{
    const char *start = find_host(url) ?: url, *end = url_path(url), *port = end;

    while (port > start && isdigit((unsigned char)port[-1]))
        port--;
    if (port > start && port[-1] == ':')
        end = port - 1;
    snprintf(host, URL_SIZE, "%.*s", (int)(end - start), start);
    for (char *letter = host; *letter; letter++)
        *letter = (char)tolower((unsigned char)*letter);
}

void url_normalise(const char *url, char normal[URL_SIZE])
{
    snprintf(normal, URL_SIZE, "%s", url);

    char *path = normal + (url_path(normal) - normal);
    for (char *letter = normal; letter < path; letter++)
        *letter = (char)tolower((unsigned char)*letter);

    /* Without a path this may be a prefix, and ":80" the start of ":8080". */
    if (path == normal || !*path)
        return;
    if (!strncmp(normal, "http:", 5) && !strncmp(path - 3, ":80", 3))
        memmove(path - 3, path, strlen(path) + 1);
    else if (!strncmp(normal, "https:", 6) && !strncmp(path - 4, ":443", 4))
        memmove(path - 4, path, strlen(path) + 1);
}

void url_decode(char *url)
{
    char *out = url;

    for (const char *in = url; *in; in++) {
        bool coded = *in == '%' && isxdigit((unsigned char)in[1]) && isxdigit((unsigned char)in[2]);
        long byte = coded ? strtol((char[]){in[1], in[2], '\0'}, NULL, 16) : 0;

        *out++ = (char)(byte ? byte : *in);
        in += byte ? 2 : 0;
    }
    *out = '\0';
}

bool url_filter_check(const struct url_filter *filter)
{
    if (filter->host && (!*filter->host || strchr(filter->host, '/')))
        complain("--host takes a name like example.com, not '%s'; for a URL use --prefix",
                 filter->host);
    else if (filter->prefix && (!*filter->prefix || strlen(filter->prefix) > UCFS_URL_MAX))
        complain("--prefix takes 1 to %d bytes, like http://example.com/", UCFS_URL_MAX);
    else
        return true;
    return false;
}

static bool has_host(const char *url, const char *wanted)
{
    const char *host = find_host(url), *end = url_path(url);
    size_t length = strlen(wanted);

    if (!host)
        return false;

    const char *user_end = memrchr(host, '@', (size_t)(end - host));
    if (user_end)
        host = user_end + 1;
    return !strncasecmp(host, wanted, length) && (host + length == end || host[length] == ':');
}

static bool has_prefix(const char *url, const char *prefix)
{
    char normal_url[URL_SIZE], normal_prefix[URL_SIZE];

    if (!strncmp(url, prefix, strlen(prefix)))
        return true;
    url_normalise(url, normal_url);
    url_normalise(prefix, normal_prefix);
    return !strncmp(normal_url, normal_prefix, strlen(normal_prefix));
}

bool url_matches(const char *url, const struct url_filter *filter)
{
    return (!filter->host || has_host(url, filter->host)) &&
           (!filter->prefix || has_prefix(url, filter->prefix));
}
