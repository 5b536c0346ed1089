#include "log.h"

#include <ctype.h>
#include <errno.h>
#include <stdarg.h>
#include <stdatomic.h>
#include <stdbool.h>
#include <stdio.h>
#include <unistd.h>

static atomic_uint destinations = LOG_TO_STDERR;
static atomic_bool line_is_open; /* the cursor stands after a progress figure */

void log_configure(unsigned flags)
{
    if (flags & LOG_TO_SYSLOG)
        openlog("mount.ucfs", LOG_PID, LOG_DAEMON);
    destinations = flags;
}

void log_message(int priority, const char *format, ...)
{
    unsigned flags = destinations;
    char line[2048];
    va_list arguments;

    va_start(arguments, format);
    vsnprintf(line, sizeof(line), format, arguments);
    va_end(arguments);
    for (char *c = line; *c; c++)
        if (iscntrl((unsigned char)*c))
            *c = '?';

    if (flags & LOG_TO_SYSLOG)
        syslog(priority, "%s", line);
    if (flags & LOG_TO_STDERR && (priority < LOG_INFO || flags & LOG_VERBOSE))
        fprintf(stderr, "%s%s: %s\n", atomic_exchange(&line_is_open, false) ? "\n" : "",
                program_invocation_short_name, line);
}

void log_progress(const char *what, uint64_t done, uint64_t total)
{
    static int shown = -1;
    int percent = done >= total ? 100 : (int)(100.0 * (double)done / (double)total);

    if (percent == shown)
        return;
    if (destinations & LOG_TO_STDERR && isatty(STDERR_FILENO)) {
        fprintf(stderr, "\r%s: %s: %d%%%s", program_invocation_short_name, what, percent,
                percent == 100 ? "\n" : "");
        line_is_open = percent < 100;
    } else if (shown < 0 || percent / 10 != shown / 10) {
        log_message(LOG_NOTICE, "%s: %d%%", what, percent);
    }
    shown = percent;
}
