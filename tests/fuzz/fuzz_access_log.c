/* An access log, most of which a stranger chose. */
#include <math.h>

#include "fuzz.h"
#include "log_reader.h"
#include "ucfs.h"

static void check_entry(const struct access_log_entry *entry, const char *line, size_t size)
{
    const char *strings[] = {entry->client,  entry->method,       entry->url,
                             entry->referer, entry->content_type, entry->server};

    ASSERT(entry->client && entry->method && entry->url);
    for (size_t i = 0; i < COUNT_OF(strings); i++)
        ASSERT(!strings[i] || within(strings[i], strlen(strings[i]), line, size));
    ASSERT(entry->url[0] != '\0' && strlen(entry->url) <= UCFS_URL_MAX);
    ASSERT(isfinite(entry->time));
    ASSERT(entry->status >= 0 && entry->status <= 999);
    ASSERT(entry->size >= -1);
}

/* Windows line ends change nothing. */
static void check_with_crlf(const struct access_log_entry *expected, const uint8_t *data,
                            size_t size)
{
    struct access_log_entry entry;
    char *line = resized(data, size, size + 2);

    line[size - 1] = '\r';
    line[size] = '\n';
    ASSERT(access_log_parse(line, size + 1, &entry) == ACCESS_LOG_OK);
    ASSERT(strcmp(entry.url, expected->url) == 0);
    ASSERT(entry.size == expected->size && entry.status == expected->status);
    free(line);
}

/* In a buffer of its own size, so that a sanitizer sees any read past it. */
static void check_first_line(const uint8_t *data, size_t size)
{
    const uint8_t *newline = memchr(data, '\n', size);
    struct access_log_entry entry;

    if (newline)
        size = (size_t)(newline - data) + 1;
    char *line = resized(data, size, size + 1);
    enum access_log_verdict verdict = access_log_parse(line, size, &entry);

    ASSERT(verdict < ACCESS_LOG_VERDICTS);
    if (verdict == ACCESS_LOG_OK) {
        check_entry(&entry, line, size);
        if (newline && !memchr(data, '\r', size))
            check_with_crlf(&entry, data, size);
    } else {
        ASSERT(is_printable_line(access_log_reason(verdict)));
    }
    free(line);
}

static void check_reader(struct log_reader *reader, const uint8_t *data, size_t size)
{
    struct access_log_entry entry;

    for (size_t i = 0; i <= size; i++) {
        if (i < size ? !log_reader_put(reader, (char)data[i]) : !log_reader_end(reader))
            continue;

        size_t length = reader->length;
        enum access_log_verdict verdict = log_reader_parse(reader, &entry);

        ASSERT(verdict != ACCESS_LOG_BARE_CR || !reader->cr_ends_line);
        if (verdict == ACCESS_LOG_OK)
            check_entry(&entry, reader->line, length);
    }
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    static struct log_reader as_hints = {.skips_holes = true}, as_bench = {.cr_ends_line = true};

    check_first_line(data, size);
    check_reader(&as_hints, data, size);
    check_reader(&as_bench, data, size);
    return 0;
}
