#include "feed.h"

#include <fcntl.h>
#include <inttypes.h>
#include <linux/limits.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/xattr.h>
#include <unistd.h>

#include "../protocol/protocol.h"

#define DRAIN_ROUNDS 16 /* a busy proxy must not keep us from its log */

/* Returns the length of the paths, which start at *paths. */
static size_t fetch(struct feed *feed, char buffer[XATTR_SIZE_MAX], const char **paths)
{
    char name[64], *end;

    snprintf(name, sizeof(name), DOOR_FEED "%" PRIu64, feed->cursor);

    ssize_t length = feed->door < 0 ? -1 : fgetxattr(feed->door, name, buffer, XATTR_SIZE_MAX);
    *paths = buffer;
    if (length <= 0 || buffer[length - 1])
        return 0;
    feed->cursor = strtoull(buffer, &end, 10);
    *paths = end + 1;
    return buffer + length - *paths;
}

void feed_open(struct feed *feed, int root)
{
    char buffer[XATTR_SIZE_MAX];
    const char *paths;

    feed->door = openat(root, DOOR_NAME, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    feed->cursor =
        UINT64_MAX; /* only to learn the end, and to have the daemon start keeping them */
    fetch(feed, buffer, &paths);
}

void feed_drain(struct feed *feed, void (*used)(void *context, const char *path), void *context)
{
    char buffer[XATTR_SIZE_MAX];
    size_t length = XATTR_SIZE_MAX;
    const char *paths;

    for (int round = 0; round < DRAIN_ROUNDS && length > XATTR_SIZE_MAX / 2; round++) {
        length = fetch(feed, buffer, &paths);
        for (const char *path = paths; path < paths + length; path += strlen(path) + 1)
            used(context, path);
    }
}

void feed_close(struct feed *feed)
{
    if (feed->door >= 0)
        close(feed->door);
}
