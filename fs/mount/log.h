/* Messages: on stderr until the daemon leaves its terminal, then in syslog. */
#ifndef UCFS_MOUNT_LOG_H
#define UCFS_MOUNT_LOG_H

#include <stdint.h>
#include <syslog.h>

/* mount(8)'s exit codes. */
enum {
    EXIT_USAGE = 1,
    EXIT_MOUNT_FAILED = 32,
};

enum {
    LOG_TO_STDERR = 1 << 0, /* the default */
    LOG_TO_SYSLOG = 1 << 1,
    LOG_VERBOSE = 1 << 2, /* LOG_INFO reaches stderr too */
};

void log_configure(unsigned flags);

/* Always one line: control characters are replaced. */
void log_message(int priority, const char *format, ...) __attribute__((format(printf, 2, 3)));

/* Logs an error, and is -1. */
#define fail(...) (log_message(LOG_ERR, __VA_ARGS__), -1)

/* One line that changes on a terminal; elsewhere, a line for each tenth. One thread at a time. */
void log_progress(const char *what, uint64_t done, uint64_t total);

#endif
