/*
 * Which files have lately been written and read, with their URLs, for whoever gives hints from a
 * log. Looking at the files themselves would cost it more than the hints save. They are kept only
 * while somebody asks for them.
 */
#include "cache/url/url.h"

#define FEED_BYTES_MAX (2 * MIB)
#define WANTED_TIME (60 * SECOND)

static struct file_use **slot_of(const struct feed *feed, uint64_t cursor)
{
    return &feed->uses[cursor % FEED_USES];
}

static size_t size_of(const struct file_use *use)
{
    return sizeof(*use) + use->url_length;
}

static void drop_oldest(struct feed *feed)
{
    struct file_use *use = *slot_of(feed, feed->first++);

    feed->bytes -= size_of(use);
    free(use);
}

void feed_destroy(struct urls *urls)
{
    struct feed *feed = &urls->feed;

    while (feed->first < feed->end)
        drop_oldest(feed);
    free(feed->uses);
    feed->uses = NULL;
}

static enum file_type type_of(const struct recognition *found)
{
    static const char vary[] = "x-squid-internal/vary";
    struct text type = found->content_type;

    if (!type.length)
        return TYPE_UNKNOWN;
    if (type.length == strlen(vary) && memcmp(type.start, vary, type.length) == 0)
        return TYPE_VARY_MARKER;
    return url_is_page(found) ? TYPE_PAGE : TYPE_OTHER;
}

void feed_add(struct urls *urls, const struct recognition *found, uint32_t ino)
{
    struct feed *feed = &urls->feed;
    struct node node;

    if (feed->uses && env_steady_time(urls->env) - feed->asked_at > WANTED_TIME)
        feed_destroy(urls);
    if (!feed->uses || !index_get(urls->index, ino, &node))
        return;

    struct file_use *use = must_alloc(sizeof(*use) + found->url.length);
    *use = (struct file_use){ino, node.uid, found->url.length, type_of(found)};
    memcpy(use->url, found->url.start, found->url.length);
    while (feed->end - feed->first == FEED_USES || feed->bytes + size_of(use) > FEED_BYTES_MAX)
        drop_oldest(feed);
    feed->bytes += size_of(use);
    *slot_of(feed, feed->end++) = use;
}

bool feed_ask(struct urls *urls)
{
    struct feed *feed = &urls->feed;

    feed->asked_at = env_steady_time(urls->env);
    if (feed->uses)
        return false;
    /* A listener may hold a cursor of the last daemon's, which must lie before all of ours. */
    feed->first = feed->end = MAX(feed->end, (uint64_t)feed->asked_at);
    feed->uses = must_alloc(FEED_USES * sizeof(struct file_use *));
    return true;
}

const struct file_use *feed_at(const struct urls *urls, uint64_t *cursor)
{
    const struct feed *feed = &urls->feed;

    *cursor = MIN(MAX(*cursor, feed->first), feed->end);
    return *cursor < feed->end ? *slot_of(feed, *cursor) : NULL;
}
