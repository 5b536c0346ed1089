/*
 * One line of a proxy's or a web server's access log: Squid's native format, or the common or the
 * combined format of Apache, nginx and Squid. Each line is judged alone, so formats may be mixed.
 */
#ifndef UCFS_ACCESS_LOG_H
#define UCFS_ACCESS_LOG_H

#include <stddef.h>
#include <stdint.h>

#define ACCESS_LOG_LINE_MAX (128 << 10) /* room for a URL and a Referer with every byte escaped */

enum access_log_format {
    ACCESS_LOG_SQUID,
    ACCESS_LOG_COMMON,
    ACCESS_LOG_COMBINED,
};

enum access_log_verdict {
    ACCESS_LOG_OK,
    ACCESS_LOG_BLANK, /* or a # comment */
    ACCESS_LOG_CUT,
    ACCESS_LOG_TOO_LONG,
    ACCESS_LOG_BINARY,
    ACCESS_LOG_BARE_CR,
    ACCESS_LOG_UNKNOWN,
    ACCESS_LOG_BAD_TIME,
    ACCESS_LOG_BAD_STATUS,
    ACCESS_LOG_BAD_SIZE,
    ACCESS_LOG_NO_URL,
    ACCESS_LOG_LONG_URL,
    ACCESS_LOG_VERDICTS /* how many there are */
};

/* The strings point into the parsed line, and may hold any byte but NUL. */
struct access_log_entry {
    enum access_log_format format;
    double time;  /* seconds since 1970 */
    int status;   /* 0 if there was no reply */
    int64_t size; /* -1 for "-". Squid counts the reply's headers too */
    const char *client;
    const char *method;
    const char *url; /* at most UCFS_URL_MAX bytes; a server logs only the path and query */

    /* NULL where the log does not say: */
    const char *referer;      /* the combined format, or Squid's with log_mime_hdrs */
    const char *content_type; /* Squid's format */
    const char *server;       /* "host:port", in Apache's vhost_combined */
};

/*
 * Parses `length` bytes in place. Pass the line as getline(3) returns it: with its newline, and a
 * NUL after that. A line without a newline is used only if no needed field can have been cut.
 */
enum access_log_verdict access_log_parse(char *line, size_t length, struct access_log_entry *entry);

/* A few words that fit "12 lines skipped: ...". */
const char *access_log_reason(enum access_log_verdict verdict);

#endif
