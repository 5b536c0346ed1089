#include "workload/util.h"

#include <ctype.h>
#include <err.h>
#include <errno.h>
#include <inttypes.h>
#include <stdarg.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>

void die(const char *format, ...)
{
    va_list arguments;

    va_start(arguments, format);
    verrx(EXIT_FAILURE, format, arguments);
}

void die_usage(const char *format, ...)
{
    va_list arguments;

    va_start(arguments, format);
    verrx(EXIT_USAGE, format, arguments);
}

void *must_have(void *memory)
{
    if (!memory)
        die("out of memory; replay fewer requests (--requests)");
    return memory;
}

void *grow(void *array, size_t *capacity, size_t index, size_t element_size)
{
    if (index < *capacity)
        return array;
    *capacity = index + index / 2 + 16;
    return must_have(reallocarray(array, *capacity, element_size));
}

int64_t now_ns(void)
{
    struct timespec now;

    clock_gettime(CLOCK_MONOTONIC, &now);
    return now.tv_sec * SECOND + now.tv_nsec;
}

void sleep_until(int64_t deadline_ns)
{
    struct timespec deadline = {deadline_ns / SECOND, deadline_ns % SECOND};

    while (clock_nanosleep(CLOCK_MONOTONIC, TIMER_ABSTIME, &deadline, NULL) == EINTR)
        continue;
}

/* Returns what follows the digits at the start of `text`, or NULL if they make no number. */
static const char *scan_number(const char *text, uint64_t *number)
{
    char *end;

    errno = 0;
    *number = strtoull(text, &end, 10);
    return isdigit((unsigned char)*text) && !errno ? end : NULL;
}

uint64_t parse_count(const char *what, const char *text, uint64_t min, uint64_t max)
{
    uint64_t count;
    const char *rest = scan_number(text, &count);

    if (!rest || *rest || count < min || count > max)
        die_usage("%s cannot be '%s'; give a whole number from %" PRIu64 " to %" PRIu64, what, text,
                  min, max);
    return count;
}

uint64_t parse_bytes(const char *what, const char *text, uint64_t min, uint64_t max)
{
    static const char units[] = "KMGT";
    uint64_t count;
    const char *rest = scan_number(text, &count);
    const char *unit = rest && *rest ? strchr(units, toupper((unsigned char)*rest)) : NULL;
    unsigned shift = unit ? 10 * (unsigned)(unit - units + 1) : 0;

    if (!rest || rest[unit != NULL] || count > max >> shift || count << shift < min)
        die_usage("%s cannot be '%s'; give %" PRIu64 " to %" PRIu64
                  " bytes, as a whole number that may end in K, M, G or T",
                  what, text, min, max);
    return count << shift;
}

double parse_real(const char *what, const char *text, double min, double max)
{
    char *end;
    double number = strtod(text, &end);

    if (end == text || *end || !(number >= min && number <= max))
        die_usage("%s cannot be '%s'; give a number from %g to %g", what, text, min, max);
    return number;
}
