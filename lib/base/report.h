/* Messages for people. Whatever goes in, one line of printable ASCII comes out. */
#ifndef UCFS_BASE_REPORT_H
#define UCFS_BASE_REPORT_H

#include <syslog.h>

#include "ucfs.h"

/* Explains a failure in `error`, which may be NULL. */
void explain(struct ucfs_error *error, const char *format, ...)
    __attribute__((format(printf, 2, 3)));

/* The same, as an expression whose value is `code`. */
#define FAIL(error, code, ...) (explain(error, __VA_ARGS__), (code))

void report(const struct ucfs_hooks *hooks, int priority, const char *format, ...)
    __attribute__((format(printf, 3, 4)));

#endif
