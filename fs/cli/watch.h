/* Tells which files of a volume are being written and read, through inotify and the feed. */
#ifndef UCFS_CLI_WATCH_H
#define UCFS_CLI_WATCH_H

#include <stdbool.h>

#include "feed.h"
#include "recent.h"

struct watch {
    int root;
    int events;                /* becomes readable when there are events */
    struct recent directories; /* watch descriptor -> path */
    long room;                 /* how many more may be watched */
    struct feed feed;
    bool warned;
    bool overflowed; /* events were lost */
    double walked;   /* when the directories were last listed */
    void (*used)(void *context, const char *path);
    void *context;
};

/* Watches every directory, and reads no file. Set `root`, `used` and `context` first. */
bool watch_start(struct watch *watch);

/* Calls `used` for the files that were closed or renamed since the last call. Never waits. */
void watch_drain(struct watch *watch);

void watch_stop(struct watch *watch);

#endif
