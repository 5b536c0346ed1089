/*
 * All three proxies start a cache file with a binary header that holds the URL, and follow it with
 * the HTTP headers as text. The layouts are those of their 64-bit little-endian builds. The bytes
 * come from any user of the mount, so nothing in them is trusted.
 */
#include "cache/url/url.h"

#include <string.h>

#include "ucfs.h"

enum {
    SQUID_MAGIC = 3,
    SQUID_PREFIX = 5, /* of the file and of each field alike: a type byte and a 32-bit length */
    SQUID_FIELD_URL = 4,
    SQUID_FIELD_TIMES = 9,
    SQUID_EXPIRES_AT = 16, /* within SQUID_FIELD_TIMES */
    SQUID_LAST_MODIFIED_AT = 24,

    APACHE_FORMAT = 6,
    APACHE_STATUS_AT = 4,
    APACHE_URL_LENGTH_AT = 8,
    APACHE_EXPIRES_AT = 32,
    APACHE_BODY_INO_AT = 56,
    APACHE_FLAGS_AT = 72,
    APACHE_HAS_BODY = 1,
    APACHE_URL_AT = 120,

    NGINX_VERSION = 5,
    NGINX_EXPIRES_AT = 8,
    NGINX_LAST_MODIFIED_AT = 32,
    NGINX_HEADERS_OFFSET_AT = 54,
    NGINX_KEY_LINE_AT = 336,
};

/* ---- Spans. Each of these stays inside its span, whatever it is asked for. ----------------- */

static struct text slice(struct text text, uint64_t offset, uint64_t length)
{
    if (offset >= text.length)
        return (struct text){0};
    size_t left = text.length - offset;
    return (struct text){text.start + offset, length < left ? length : left};
}

static struct text after(struct text text, uint64_t offset)
{
    return slice(text, offset, text.length);
}

/* A little-endian integer; bytes past the end count as zeroes. */
static uint64_t integer_at(struct text text, size_t offset, size_t width)
{
    struct text bytes = slice(text, offset, width);
    uint64_t value = 0;

    for (size_t i = 0; i < bytes.length; i++)
        value |= (uint64_t)(uint8_t)bytes.start[i] << (8 * i);
    return value;
}

/* The proxies write -1 for "unknown". */
static int64_t time_at(struct text text, size_t offset)
{
    uint64_t value = integer_at(text, offset, 8);
    return value > INT64_MAX ? 0 : (int64_t)value;
}

static bool ends_with(struct text text, char last)
{
    return text.length > 0 && text.start[text.length - 1] == last;
}

/* `prefix` is in lower case. strncasecmp() would follow the locale. */
static bool starts_with_any_case(struct text text, const char *prefix)
{
    for (size_t i = 0; prefix[i]; i++) {
        if (i == text.length)
            return false;
        int c = (unsigned char)text.start[i];
        if ((c >= 'A' && c <= 'Z' ? c - 'A' + 'a' : c) != prefix[i])
            return false;
    }
    return true;
}

static struct text trim(struct text text)
{
    while (text.length > 0 && (text.start[0] == ' ' || text.start[0] == '\t'))
        text = after(text, 1);
    while (ends_with(text, ' ') || ends_with(text, '\t') || ends_with(text, '\r'))
        text.length--;
    return text;
}

/* ---- HTTP ---------------------------------------------------------------------------------- */

/* Takes a line off `rest`. False at a blank line, and at one that is cut short. */
static bool take_line(struct text *rest, struct text *line)
{
    const char *end = rest->length > 0 ? memchr(rest->start, '\n', rest->length) : NULL;

    if (!end) {
        *rest = (struct text){0};
        return false;
    }
    size_t length = (size_t)(end - rest->start);
    *line = trim(slice(*rest, 0, length));
    *rest = after(*rest, length + 1);
    return line->length > 0;
}

/* The first value of a header, in the block that `headers` starts with. `name` includes the ":". */
static struct text header_value(struct text headers, const char *name)
{
    struct text line;

    while (take_line(&headers, &line))
        if (starts_with_any_case(line, name))
            return trim(after(line, strlen(name)));
    return (struct text){0};
}

static struct text next_header_block(struct text headers)
{
    struct text line;

    while (take_line(&headers, &line))
        continue;
    return headers;
}

/* -1 unless all are digits. */
static int decimal(const char *digits, size_t count)
{
    int value = 0;

    for (size_t i = 0; i < count; i++) {
        if (digits[i] < '0' || digits[i] > '9')
            return -1;
        value = value * 10 + digits[i] - '0';
    }
    return value;
}

/* `month` counts from 0. */
static int64_t days_since_1970(int year, int month, int day)
{
    static const int days_before[] = {0, 31, 59, 90, 120, 151, 181, 212, 243, 273, 304, 334};
    const int leap_days_before_1970 = 477;
    int last_february = month >= 2 ? year : year - 1;
    int leap_days = last_february / 4 - last_february / 100 + last_february / 400;

    return 365L * (year - 1970) + leap_days - leap_days_before_1970 + days_before[month] + day - 1;
}

/* "Sun, 06 Nov 1994 08:49:37 GMT", or else 0. Apache rewrites HTTP's older forms as this one. */
static int64_t http_date(struct text text)
{
    static const char months[][4] = {"jan", "feb", "mar", "apr", "may", "jun",
                                     "jul", "aug", "sep", "oct", "nov", "dec"};

    if (text.length < 29 || !starts_with_any_case(after(text, 25), " gmt"))
        return 0;
    int month = 0;
    while (month < 12 && !starts_with_any_case(after(text, 8), months[month]))
        month++;
    int day = decimal(text.start + 5, 2);
    int year = decimal(text.start + 12, 4);
    int hour = decimal(text.start + 17, 2);
    int minute = decimal(text.start + 20, 2);
    int second = decimal(text.start + 23, 2);

    if (year < 1970 || month == 12 || day < 1 || day > 31)
        return 0;
    if (hour < 0 || hour > 23 || minute < 0 || minute > 59 || second < 0 || second > 60)
        return 0;
    return ((days_since_1970(year, month, day) * 24 + hour) * 60 + minute) * 60 + second;
}

/* ---- The proxies. Each leaves the URL empty unless the file is its own. -------------------- */

/* Typed fields, in any order, and then the reply. */
static struct recognition read_squid(struct text file)
{
    struct recognition found = {.proxy = PROXY_SQUID};
    uint64_t reply_at = integer_at(file, 1, 4);
    struct text fields = after(slice(file, 0, reply_at), SQUID_PREFIX);

    while (fields.length > SQUID_PREFIX) {
        uint64_t type = integer_at(fields, 0, 1);
        uint64_t length = integer_at(fields, 1, 4);
        struct text value = slice(fields, SQUID_PREFIX, length);

        if (type == 0 || value.length < length)
            break;
        if (type == SQUID_FIELD_URL && ends_with(value, '\0')) {
            found.url = slice(value, 0, length - 1);
        } else if (type == SQUID_FIELD_TIMES) {
            found.expires = time_at(value, SQUID_EXPIRES_AT);
            found.last_modified = time_at(value, SQUID_LAST_MODIFIED_AT);
        }
        fields = after(fields, SQUID_PREFIX + length);
    }
    found.content_type = header_value(after(file, reply_at), "content-type:");
    return found;
}

/* A .header file: a fixed part, the URL, the reply's headers, and then the request's. */
static struct recognition read_apache(struct text file)
{
    uint64_t status = integer_at(file, APACHE_STATUS_AT, 4);
    uint64_t url_length = integer_at(file, APACHE_URL_LENGTH_AT, 8);
    struct text url = slice(file, APACHE_URL_AT, url_length);

    if (status < 100 || status > 999 || url.length == 0 || url.length < url_length)
        return (struct recognition){0};
    /* Apache appends "?" and the query, even if there is none. */
    if (memchr(url.start, '?', url.length) == url.start + url.length - 1)
        url.length--;

    struct text reply = after(file, APACHE_URL_AT + url_length);
    bool has_body = integer_at(file, APACHE_FLAGS_AT, 1) & APACHE_HAS_BODY;

    return (struct recognition){
        .proxy = PROXY_APACHE,
        .url = url,
        .content_type = header_value(reply, "content-type:"),
        .referer = header_value(next_header_block(reply), "referer:"),
        .last_modified = http_date(header_value(reply, "last-modified:")),
        .expires = time_at(file, APACHE_EXPIRES_AT) / 1000000,
        .body_ino = has_body ? integer_at(file, APACHE_BODY_INO_AT, 8) : 0,
    };
}

/* A fixed part, a line with the cache key, and then the reply. */
static struct recognition read_nginx(struct text file)
{
    static const char label[] = "\nkey: ";
    uint64_t reply_at = integer_at(file, NGINX_HEADERS_OFFSET_AT, 2);
    struct text line = after(slice(file, 0, reply_at), NGINX_KEY_LINE_AT);
    struct text key = after(line, strlen(label));

    /* The version is not proof enough: Apache's Vary index starts with a 5 as well. */
    if (reply_at > file.length || !starts_with_any_case(line, label) || !ends_with(key, '\n'))
        return (struct recognition){0};
    return (struct recognition){
        .proxy = PROXY_NGINX,
        .url = slice(key, 0, key.length - 1),
        .content_type = header_value(after(file, reply_at), "content-type:"),
        .last_modified = time_at(file, NGINX_LAST_MODIFIED_AT),
        .expires = time_at(file, NGINX_EXPIRES_AT),
    };
}

bool recognise(const void *data, size_t size, struct recognition *found)
{
    struct text file = {data, size};
    struct recognition candidate = {0};

    if (integer_at(file, 0, 1) == SQUID_MAGIC)
        candidate = read_squid(file);
    else if (integer_at(file, 0, 4) == APACHE_FORMAT)
        candidate = read_apache(file);
    else if (integer_at(file, 0, 8) == NGINX_VERSION)
        candidate = read_nginx(file);

    struct text url = candidate.url;
    bool valid = url.length > 0 && url.length <= UCFS_URL_MAX && !memchr(url.start, 0, url.length);

    *found = valid ? candidate : (struct recognition){0};
    return valid;
}
