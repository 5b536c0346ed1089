/*
 * The paths that clients have stored and read, for `ucfs hints --follow`, since inotify sees none
 * of that. They are kept only while somebody asks for them.
 */
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>

#include "hub.h"

#define FEED_BYTES (1u << 20)
#define WANTED_TIME (60 * SECONDS)
#define CURSOR_BYTES 21 /* in decimal, with a NUL */

/* Unaligned, and followed by the path. */
struct use {
    uint32_t top, uid;
    uint32_t path_bytes;
};

/* Guarded by the order lock. */
static struct {
    char *bytes;    /* NULL if it is not wanted */
    uint64_t start; /* the cursor of the first */
    size_t used;
    int64_t asked_at;
} feed;

static size_t after(size_t at, struct use *use)
{
    memcpy(use, feed.bytes + at, sizeof(*use));
    return at + sizeof(*use) + use->path_bytes;
}

static void drop_older_half(void)
{
    size_t cut = 0;

    for (struct use use; cut < feed.used / 2;)
        cut = after(cut, &use);
    memmove(feed.bytes, feed.bytes + cut, feed.used - cut);
    feed.start += cut;
    feed.used -= cut;
}

void feed_destroy(void)
{
    free(feed.bytes);
    feed.bytes = NULL;
    feed.start += feed.used;
    feed.used = 0;
}

bool feed_is_wanted(void)
{
    if (feed.bytes && steady_now() - feed.asked_at > WANTED_TIME)
        feed_destroy();
    return feed.bytes;
}

void feed_add(const struct client *client, const char *path)
{
    if (!feed_is_wanted())
        return;

    struct use use = {client->top, client->identity.uid, strlen(path) + 1};
    if (feed.used + sizeof(use) + use.path_bytes > FEED_BYTES)
        drop_older_half();
    memcpy(mempcpy(feed.bytes + feed.used, &use, sizeof(use)), path, use.path_bytes);
    feed.used += sizeof(use) + use.path_bytes;
}

static size_t copy_paths(uint64_t cursor, uint64_t top, uint32_t uid, char *buffer, size_t size)
{
    size_t filled = CURSOR_BYTES, at = 0;

    for (size_t next; at < feed.used; at = next) {
        struct use use;

        next = after(at, &use);
        if (feed.start + at < cursor || use.top != top || (uid && use.uid != uid))
            continue;
        if (use.path_bytes > size - filled)
            break;
        memcpy(buffer + filled, feed.bytes + at + sizeof(use), use.path_bytes);
        filled += use.path_bytes;
    }
    snprintf(buffer, CURSOR_BYTES, "%020" PRIu64, feed.start + at);
    return filled;
}

ssize_t clients_read_feed(uint64_t cursor, uint64_t top, uint32_t uid, char *buffer, size_t size)
{
    if (size < CURSOR_BYTES + PATH_BYTES)
        return -ERANGE;
    order_lock();
    feed.asked_at = steady_now();
    if (!feed.bytes)
        feed.bytes = malloc(FEED_BYTES);

    ssize_t result = feed.bytes ? (ssize_t)copy_paths(cursor, top, uid, buffer, size) : -ENOMEM;
    order_unlock();
    return result;
}
