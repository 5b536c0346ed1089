/* Reads a log line by line, to its end or for ever, across rotation by rename or truncation. */
#ifndef UCFS_CLI_TAIL_H
#define UCFS_CLI_TAIL_H

#include <stdbool.h>
#include <sys/types.h>

#include "access_log.h"

#define TAIL_MARK 128

struct tail {
    const char *path; /* borrowed; "-" is standard input */
    int file;
    bool follow;
    bool skipping;        /* the rest of a line that was too long, or began before we came */
    char mark[TAIL_MARK]; /* the last bytes read: if they change, the log was truncated */
    size_t mark_length;
    size_t held; /* bytes of an unfinished line */
    char buffer[2 * ACCESS_LOG_LINE_MAX];
};

enum tail_state {
    TAIL_MORE,
    TAIL_IDLE,
    TAIL_ENDED,
    TAIL_FAILED,
};

/* Gets a line in the form that access_log_parse() takes, and may change it. */
typedef void tail_visitor(void *context, char *line, size_t length);

/* Complains on failure. A followed log is read from its present end. */
bool tail_open(struct tail *tail, const char *path, bool follow);

/* Reads one bufferful at most. It waits only for a pipe that is not being followed. */
enum tail_state tail_read(struct tail *tail, tail_visitor *visit, void *context);

#endif
