#include "base/parse.h"

#include <ctype.h>
#include <strings.h>

#include "base/base.h"

static int parse_digits(const char **text, uint64_t *number)
{
    if (!isdigit((unsigned char)**text))
        return -EINVAL;
    for (*number = 0; isdigit((unsigned char)**text); ++*text)
        if (__builtin_mul_overflow(*number, 10, number) ||
            __builtin_add_overflow(*number, **text - '0', number))
            return -ERANGE;
    return 0;
}

int parse_number(const char *text, uint64_t *number)
{
    int err = parse_digits(&text, number);

    return !err && *text ? -EINVAL : err;
}

int parse_size(const char *text, uint64_t *bytes)
{
    static const char units[] = "kmgtp";
    int err = parse_digits(&text, bytes);

    if (err || !*text || strcasecmp(text, "b") == 0)
        return err;

    const char *unit = strchr(units, *text | ('a' - 'A'));
    text++;
    if (!unit || (*text && strcasecmp(text, "b") != 0 && strcasecmp(text, "ib") != 0))
        return -EINVAL;
    return __builtin_mul_overflow(*bytes, KIB << 10 * (unit - units), bytes) ? -ERANGE : 0;
}
