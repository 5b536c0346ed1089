/*
 * Turns the bytes of an access log into entries, in bounded memory. The caller fetches the bytes,
 * so a log may be a file, a pipe, gzipped or still growing.
 */
#ifndef UCFS_LOG_READER_H
#define UCFS_LOG_READER_H

#include <stdbool.h>

#include "access_log.h"

/* Starts out zeroed, but for the two options. */
struct log_reader {
    bool cr_ends_line; /* otherwise a lone CR makes its line ACCESS_LOG_BARE_CR */
    bool skips_holes;  /* NULs before a line do not count towards its length */

    bool after_cr;
    bool skipping; /* up to the next line end */
    size_t length;
    char line[ACCESS_LOG_LINE_MAX + 2]; /* one byte to show that it is too long, and a NUL */
};

/* True if this byte completes a line. It is then in `line`, and must be parsed before the next. */
bool log_reader_put(struct log_reader *reader, char byte);

/* Ends a file; another may follow. True if a last line, without a line end, must be parsed. */
bool log_reader_end(struct log_reader *reader);

/* Consumes the completed line. The entry's strings are good until the next byte is put. */
enum access_log_verdict log_reader_parse(struct log_reader *reader, struct access_log_entry *entry);

/* For a caller that starts in the middle of a line: ignores the rest of it. */
void log_reader_skip_line(struct log_reader *reader);

#endif
