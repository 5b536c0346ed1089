/* One line of an access log, most of which a stranger chose. */
#include <math.h>

#include "access_log.h"
#include "fuzz.h"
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

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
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
    return 0;
}
