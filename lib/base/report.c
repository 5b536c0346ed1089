#include "base/report.h"

#include <stdarg.h>
#include <stdio.h>

__attribute__((format(printf, 2, 0))) static void compose(struct ucfs_error *line,
                                                          const char *format, va_list arguments)
{
    char raw[sizeof(line->message)];
    size_t length = 0;

    vsnprintf(raw, sizeof(raw), format, arguments);
    for (const char *c = raw; *c && length + sizeof("\\xff") <= sizeof(line->message); c++) {
        if (*c >= ' ' && *c <= '~')
            line->message[length++] = *c;
        else
            length += snprintf(line->message + length, sizeof("\\xff"), "\\x%02x", *c & 0xff);
    }
    line->message[length] = '\0';
}

void explain(struct ucfs_error *error, const char *format, ...)
{
    va_list arguments;

    if (!error)
        return;
    va_start(arguments, format);
    compose(error, format, arguments);
    va_end(arguments);
}

void report(const struct ucfs_hooks *hooks, int priority, const char *format, ...)
{
    struct ucfs_error line;
    va_list arguments;

    va_start(arguments, format);
    compose(&line, format, arguments);
    va_end(arguments);
    if (hooks->log)
        hooks->log(hooks->context, priority, line.message);
    else if (priority <= LOG_WARNING)
        fprintf(stderr, "ucfs: %s\n", line.message);
}
