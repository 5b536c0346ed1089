#include "workload/logs.h"

#include <err.h>
#include <errno.h>
#include <log_reader.h>
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <strings.h>
#include <sys/param.h>
#include <ucfs.h>
#include <unistd.h>
#include <xxhash.h>
#include <zlib.h>

#include "workload/util.h"

enum {
    CLIENT_SLOTS = 1 << 16
};

struct reader {
    struct trace *trace;
    struct log_tally *tally;
    struct log_limits limits;
    int64_t latest_ms;
    uint32_t page_of_client[CLIENT_SLOTS]; /* by hash: an object number plus one */
    struct log_reader log;
};

const char *skip_reason(int reason)
{
    switch (reason) {
    case SKIP_METHOD:
        return "not a GET";
    case SKIP_STATUS:
        return "a status other than 200 and 304";
    case SKIP_UNKNOWN_SIZE:
        return "a 304 for a URL whose size no earlier line gives";
    case SKIP_TOO_LARGE:
        return "larger than --max-object";
    case SKIP_DOTS:
        return "a URL that is just dots";
    default:
        return access_log_reason(reason);
    }
}

static bool is_page(const struct access_log_entry *entry)
{
    static const char *const endings[] = {".html", ".htm",  ".shtml", ".php",
                                          ".asp",  ".aspx", ".jsp"};

    if (entry->content_type)
        return strncasecmp(entry->content_type, "text/html", strlen("text/html")) == 0;

    const char *path = url_path(entry->url), *end = path + strcspn(path, "?");
    const char *dot = memrchr(path, '.', (size_t)(end - path));

    if (!dot || memchr(dot, '/', (size_t)(end - dot)))
        return true;
    for (size_t i = 0; i < COUNT_OF(endings); i++)
        if (dot + strlen(endings[i]) == end && strncasecmp(dot, endings[i], end - dot) == 0)
            return true;
    return false;
}

/* A log of several virtual hosts gives the host apart from the path. */
static const char *full_url(const struct access_log_entry *entry, const char *url, char *buffer)
{
    if (!entry->server || *url != '/')
        return url;
    return snprintf(buffer, UCFS_URL_MAX + 1, "http://%s%s", entry->server, url) <= UCFS_URL_MAX
               ? buffer
               : url;
}

/* The Referer if that has been seen, or else the last page that this client asked for. */
static uint32_t page_of(struct reader *reader, const struct access_log_entry *entry,
                        uint32_t object)
{
    size_t slot = XXH3_64bits(entry->client, strlen(entry->client)) % CLIENT_SLOTS;
    uint32_t page = NO_OBJECT;
    char buffer[UCFS_URL_MAX + 1];

    if (reader->trace->objects[object].is_page) {
        reader->page_of_client[slot] = object + 1;
        return NO_OBJECT;
    }
    if (entry->referer) {
        const char *referer = *entry->url == '/' ? url_path(entry->referer) : entry->referer;

        page = trace_find(reader->trace, full_url(entry, referer, buffer));
    }
    return page != NO_OBJECT && page != object ? page : reader->page_of_client[slot] - 1;
}

/* Lines are logged as replies end, so they are not quite in order. Time never runs back. */
static uint32_t gap_before(struct reader *reader, double time)
{
    int64_t time_ms = llround(time * 1000);
    int64_t gap = reader->trace->request_count ? MAX(time_ms - reader->latest_ms, 0) : 0;

    reader->latest_ms = MAX(reader->latest_ms, time_ms);
    return (uint32_t)MIN(gap, UINT32_MAX);
}

/* Returns why the entry was skipped, or ACCESS_LOG_OK. */
static int add_entry(struct reader *reader, const struct access_log_entry *entry)
{
    struct trace *trace = reader->trace;
    char buffer[UCFS_URL_MAX + 1];
    const char *url = full_url(entry, entry->url, buffer);
    uint32_t object = trace_find(trace, url);

    if (strcmp(entry->method, "GET") != 0)
        return SKIP_METHOD;
    if (entry->status != 200 && entry->status != 304)
        return SKIP_STATUS;
    if (entry->status == 304 && object == NO_OBJECT)
        return SKIP_UNKNOWN_SIZE;
    if (entry->size > reader->limits.object_size && entry->status == 200)
        return SKIP_TOO_LARGE;
    if (strcmp(url, ".") == 0 || strcmp(url, "..") == 0)
        return SKIP_DOTS;
    if (object == NO_OBJECT)
        object = trace_add_object(trace, url, 0, is_page(entry));
    /* The largest size is the true one: a transfer that was broken off logs less. */
    if (entry->status == 200 && entry->size > trace->objects[object].size)
        trace->objects[object].size = (uint32_t)entry->size;
    trace_add_request(trace, (struct request){object, page_of(reader, entry, object),
                                              gap_before(reader, entry->time)});
    return ACCESS_LOG_OK;
}

/* False at the end of the file. */
static bool read_line(gzFile file, struct log_reader *log)
{
    for (int byte; (byte = gzgetc(file)) >= 0;)
        if (log_reader_put(log, (char)byte))
            return true;
    return log_reader_end(log);
}

static void refuse_other_encodings(const char *name, const char *start)
{
    static const struct {
        const char *magic, *what, *cure;
    } encodings[] = {
        {"\xff\xfe", "UTF-16", "iconv -f UTF-16 -t UTF-8"},
        {"\xfe\xff", "UTF-16", "iconv -f UTF-16 -t UTF-8"},
        {"\xfd\x37zXZ", "compressed with xz", "xzcat"},
        {"\x28\xb5\x2f\xfd", "compressed with zstd", "zstdcat"},
        {"BZh", "compressed with bzip2", "bzcat"},
        {"PK\3\4", "a zip archive", "funzip"},
    };

    for (size_t i = 0; i < COUNT_OF(encodings); i++)
        if (strncmp(start, encodings[i].magic, strlen(encodings[i].magic)) == 0)
            die("%s is %s; pipe it through '%s', and give - as the log", name, encodings[i].what,
                encodings[i].cure);
}

static void check_end(gzFile file, const char *name)
{
    int cause = errno, status;

    gzerror(file, &status);
    if (status == Z_BUF_ERROR)
        warnx("%s: the gzip data is cut short; using the lines before the cut", name);
    else if (status == Z_ERRNO)
        die("cannot read %s: %s", name, strerror(cause));
    else if (status != Z_OK)
        die("%s: the gzip data is damaged; see what 'zcat' can save of it", name);
}

static void read_log(struct reader *reader, const char *path)
{
    bool is_stdin = strcmp(path, "-") == 0;
    const char *name = is_stdin ? "standard input" : path;
    gzFile file = is_stdin ? gzdopen(dup(STDIN_FILENO), "rb") : gzopen(path, "rbe");
    struct access_log_entry entry;
    uint64_t number = 0;

    if (!file)
        die("cannot open %s: %s", name, strerror(errno));
    while (reader->trace->request_count < reader->limits.requests &&
           read_line(file, &reader->log)) {
        if (++number == 1)
            refuse_other_encodings(name, reader->log.line);

        int verdict = log_reader_parse(&reader->log, &entry);

        if (verdict == ACCESS_LOG_OK)
            verdict = add_entry(reader, &entry);
        if (verdict != ACCESS_LOG_OK && !reader->tally->skipped[verdict].lines++) {
            reader->tally->skipped[verdict].first_file = name;
            reader->tally->skipped[verdict].first_line = number;
        }
    }
    reader->tally->lines += number;
    check_end(file, name);
    gzclose(file);
}

void read_logs(char *const *paths, size_t count, struct log_limits limits, struct trace *trace,
               struct log_tally *tally)
{
    struct reader *reader = must_have(calloc(1, sizeof *reader));

    reader->trace = trace;
    reader->tally = tally;
    reader->limits = limits;
    reader->log.cr_ends_line = true;
    for (size_t i = 0; i < count; i++)
        read_log(reader, paths[i]);
    free(reader);
}
