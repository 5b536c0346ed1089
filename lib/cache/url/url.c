#include "cache/url/url.h"

#include <stdio.h>
#include <xxhash.h>

#include "disk/checksum.h"

#define LOCALITY_MAX 200
#define SHORTENED_MARK "%%" /* which encoding never produces */
#define SHORTENED_TAIL (sizeof(SHORTENED_MARK) - 1 + 32)

static const char hex_digits[] = "0123456789ABCDEF";

static bool is_unreserved(unsigned char c)
{
    return (c >= 'a' && c <= 'z') || (c >= 'A' && c <= 'Z') || (c >= '0' && c <= '9') || c == '_' ||
           c == '.' || c == '-' || c == '~';
}

/* Encodes as much of `url` as fits in `room`, and returns the rest. */
static const char *encode(const char *url, char *name, size_t room, size_t *length)
{
    size_t at = 0;

    for (; *url; url++) {
        unsigned char c = *url;

        if (is_unreserved(c) && at < room) {
            name[at++] = (char)c;
        } else if (at + 3 <= room) {
            name[at++] = '%';
            name[at++] = hex_digits[c >> 4];
            name[at++] = hex_digits[c & 15];
        } else {
            break;
        }
    }
    name[at] = '\0';
    *length = at;
    return url;
}

int ucfs_url_to_name(const char *url, char name[UCFS_NAME_MAX + 1])
{
    size_t length;

    if (!url || !*url || strcmp(url, ".") == 0 || strcmp(url, "..") == 0)
        return -EINVAL;
    if (!*encode(url, name, UCFS_NAME_MAX, &length))
        return (int)length;

    size_t url_length = strnlen(url, UCFS_URL_MAX + 1);
    if (url_length > UCFS_URL_MAX)
        return -ENAMETOOLONG;

    XXH128_hash_t hash = XXH3_128bits(url, url_length);
    encode(url, name, UCFS_NAME_MAX - SHORTENED_TAIL, &length);
    return (int)length + snprintf(name + length, SHORTENED_TAIL + 1, "%s%016llX%016llX",
                                  SHORTENED_MARK, (unsigned long long)hash.high64,
                                  (unsigned long long)hash.low64);
}

static int hex_value(char c)
{
    if (c >= '0' && c <= '9')
        return c - '0';
    return c >= 'A' && c <= 'F' ? c - 'A' + 10 : -1;
}

/* Empty unless the name is exactly what some URL encodes to. */
static struct text decode(const char *name, size_t size, char *url)
{
    size_t length = 0;

    for (size_t at = 0; at < size; at++) {
        int c = (unsigned char)name[at];

        if (c == '%' && at + 2 < size && hex_value(name[at + 1]) >= 0 &&
            hex_value(name[at + 2]) >= 0) {
            c = hex_value(name[at + 1]) * 16 + hex_value(name[at + 2]);
            at += 2;
            if (!c || is_unreserved(c))
                return (struct text){0};
        } else if (!is_unreserved(c)) {
            return (struct text){0};
        }
        url[length++] = (char)c;
    }
    return (struct text){url, length};
}

bool url_of(const struct piece *head, struct url_facts *facts)
{
    struct text named = {0};
    struct meta_item given;

    if (head->parent == UCFS_ROOT)
        named = decode(piece_key(head), head->key_length, facts->decoded);

    /* What is stored under a URL is a stranger's content, and must not pass for another URL. */
    bool surely_named = named.length && memchr(named.start, '/', named.length);
    if (surely_named || !recognise(piece_data(head), head->data_length, &facts->found))
        facts->found = (struct recognition){.url = named};
    if (meta_find(head, META_URL, "", &given))
        facts->found.url = (struct text){(const char *)given.value, given.value_length};
    return facts->found.url.length;
}

static void remove_default_port(char *locality)
{
    char *end = strchrnul(locality, '/');
    char *colon = memrchr(locality, ':', end - locality);

    if (colon && ((end - colon == 3 && memcmp(colon, ":80", 3) == 0) ||
                  (end - colon == 4 && memcmp(colon, ":443", 4) == 0)))
        memmove(colon, end, strlen(end) + 1);
}

bool url_is_page(const struct recognition *found)
{
    return memmem(found->content_type.start ? found->content_type.start : "",
                  found->content_type.length, "html", 4);
}

char *url_locality(const struct recognition *found)
{
    /* A page's Referer is only the page before it, but an image's is the page that it is on. */
    struct text url = found->referer.length && !url_is_page(found) ? found->referer : found->url;
    const char *scheme_end = memmem(url.start, MIN(url.length, 16), "://", 3);
    size_t skipped = scheme_end ? scheme_end + 3 - url.start : 0;
    char *locality = must_copy_text(url.start + skipped, MIN(url.length - skipped, LOCALITY_MAX));

    locality[strcspn(locality, "?#")] = '\0';
    remove_default_port(locality);
    return locality;
}

uint64_t locality_host(const struct urls *urls, const char *locality)
{
    return hash_bytes(locality, strcspn(locality, "/"), urls->env->super.seed);
}

void urls_init(struct urls *urls, const struct env *env, const struct index *index)
{
    urls->env = env;
    urls->index = index;
}

static size_t slot_for(const struct urls *urls, struct text url)
{
    return hash_bytes(url.start, url.length, urls->env->super.seed) % RECENT_URLS;
}

void url_remember(struct urls *urls, const struct recognition *found, uint32_t ino)
{
    urls->recent[slot_for(urls, found->url)] = ino;
    feed_add(urls, found, ino);
}

/* The table needs neither a file in the root, whose name is its URL, nor one that it just had. */
void url_note_read(struct urls *urls, const struct piece *head)
{
    struct url_facts facts;

    if ((urls->feed.uses || (head->parent != UCFS_ROOT && !head->used)) && url_of(head, &facts))
        url_remember(urls, &facts.found, head->ino);
}

uint32_t url_guess_file(const struct urls *urls, struct text url)
{
    return urls->recent[slot_for(urls, url)];
}
