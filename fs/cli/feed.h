/* Tells which files the clients of `ucfs run` store and read. inotify sees none of that. */
#ifndef UCFS_CLI_FEED_H
#define UCFS_CLI_FEED_H

#include <stdint.h>

struct feed {
    int door; /* -1 if the daemon has no clients */
    uint64_t cursor;
};

void feed_open(struct feed *feed, int root);

/* Calls `used` for each path since the last call, of this user's processes; for root, of all. */
void feed_drain(struct feed *feed, void (*used)(void *context, const char *path), void *context);

void feed_close(struct feed *feed);

#endif
