#include "text.h"

#include <stdarg.h>
#include <stdlib.h>
#include <string.h>

void put_text(FILE *out, const char *text, enum syntax syntax)
{
    for (const unsigned char *byte = (const unsigned char *)text; *byte; byte++) {
        if (*byte < ' ' || *byte > '~' || *byte == '\\')
            fprintf(out, "%sx%02x", syntax == SYNTAX_QUOTED ? "\\\\" : "\\", *byte);
        else if (syntax == SYNTAX_QUOTED && *byte == '"')
            fputs("\\\"", out);
        else if (syntax == SYNTAX_XML && strchr("<>&\"'", *byte))
            fprintf(out, "&#%d;", *byte);
        else
            putc(*byte, out);
    }
}

enum status complain(const char *format, ...)
{
    va_list values;
    char *message;

    va_start(values, format);
    if (vasprintf(&message, format, values) < 0)
        message = NULL;
    va_end(values);

    fputs("ucfs: ", stderr);
    put_text(stderr, message ? message : format, SYNTAX_PLAIN);
    putc('\n', stderr);
    free(message);
    return STATUS_FAILED;
}

void *must(void *allocated)
{
    if (!allocated)
        exit(complain("out of memory"));
    return allocated;
}

struct figure in_bytes(double bytes)
{
    static const char *const units[] = {"B", "KiB", "MiB", "GiB", "TiB", "PiB"};
    struct figure figure;
    size_t unit = 0;

    for (; bytes >= 1024 && unit + 1 < sizeof(units) / sizeof(*units); unit++)
        bytes /= 1024;
    snprintf(figure.text, sizeof(figure.text), "%.*f %s", unit && bytes < 100, bytes, units[unit]);
    return figure;
}
