#include "say.h"

#include <getopt.h>
#include <inttypes.h>
#include <stdarg.h>
#include <uuid/uuid.h>

#define RAW_LINE_BYTES 2048

__attribute__((format(printf, 2, 0))) static void print_text(FILE *stream, const char *format,
                                                             va_list arguments, const char *end)
{
    char raw[RAW_LINE_BYTES];
    struct ucfs_error line;

    vsnprintf(raw, sizeof(raw), format, arguments);
    explain(&line, "%s", raw);
    fprintf(stream, "%s%s", line.message, end);
}

void say(const char *format, ...)
{
    va_list arguments;

    va_start(arguments, format);
    print_text(stdout, format, arguments, "\n");
    va_end(arguments);
}

void complain(const char *format, ...)
{
    va_list arguments;

    fflush(stdout);
    fprintf(stderr, "%s: ", program_invocation_short_name);
    va_start(arguments, format);
    print_text(stderr, format, arguments, "\n");
    va_end(arguments);
}

bool ask(FILE *stream, const char *format, ...)
{
    va_list arguments;
    char *answer = NULL;

    va_start(arguments, format);
    print_text(stream, format, arguments, " [y/N] ");
    va_end(arguments);
    fflush(stream);

    bool yes = getline(&answer, &(size_t){0}, stdin) > 0 && (answer[0] == 'y' || answer[0] == 'Y');
    free(answer);
    return yes;
}

void complain_of_option(int result, char *const *argv)
{
    const char *word = argv[optind - 1];
    const char letter[] = {'-', (char)optopt, '\0'};
    bool is_long = !optopt || optopt > CHAR_MAX || strncmp(word, "--", 2) == 0;

    complain("%s %s; see %s --help", result == ':' ? "a value must follow" : "unknown option",
             is_long ? word : letter, program_invocation_short_name);
}

struct words size_words(uint64_t bytes)
{
    static const char *const units[] = {"bytes", "KiB", "MiB", "GiB", "TiB", "PiB", "EiB"};
    struct words words;
    unsigned power = 0;

    while (bytes >> 10 * power >= KIB)
        power++;
    snprintf(words.text, sizeof(words.text), "%.4g %s",
             (double)bytes / (double)(1ULL << 10 * power), units[power]);
    return words;
}

struct words time_words(int64_t seconds)
{
    struct words words;
    time_t when = seconds;
    struct tm parts;

    if (!gmtime_r(&when, &parts) || !strftime(words.text, sizeof(words.text), "%F %T UTC", &parts))
        snprintf(words.text, sizeof(words.text), "%" PRId64, seconds);
    return words;
}

struct words uuid_words(const uint8_t uuid[UUID_BYTES])
{
    struct words words;

    uuid_unparse_lower(uuid, words.text);
    return words;
}
