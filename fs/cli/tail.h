/* Reads a log line by line, to its end or for ever, across rotation by rename or truncation. */
#ifndef UCFS_CLI_TAIL_H
#define UCFS_CLI_TAIL_H

#include <stdbool.h>
#include <sys/types.h>

#include "log_reader.h"

#define TAIL_MARK 128

struct tail {
    const char *path; /* borrowed; "-" is standard input */
    int file;
    bool follow;
    int news;             /* has input when there may be more to follow; -1 if nothing can tell */
    int watch;            /* on `file`, if `news` is inotify's */
    char mark[TAIL_MARK]; /* the last bytes read: if they change, the log was truncated */
    size_t mark_length;
    struct log_reader reader;
    char buffer[2 * ACCESS_LOG_LINE_MAX];
};

enum tail_state {
    TAIL_MORE,
    TAIL_IDLE, /* all that there is has been read */
    TAIL_ENDED,
    TAIL_FAILED,
};

/* Called for each line. The entry is usable only with ACCESS_LOG_OK. */
typedef void tail_visitor(void *context, enum access_log_verdict verdict,
                          const struct access_log_entry *entry);

/* Complains on failure. A followed log is read from its present end. */
bool tail_open(struct tail *tail, const char *path, bool follow);

/* Reads one bufferful at most. It waits only for a pipe that is not being followed. */
enum tail_state tail_read(struct tail *tail, tail_visitor *visit, void *context);

#endif
