#include "access_log.h"

#include <ctype.h>
#include <stdbool.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>
#include <ucfs.h>

#define BLANKS " \t"
#define DIGITS "0123456789"
#define CAPITALS "ABCDEFGHIJKLMNOPQRSTUVWXYZ"
#define BYTE_ORDER_MARK "\xef\xbb\xbf"

/* ---- Words --------------------------------------------------------------------------------- */

static char *skip_blanks(char *text)
{
    return text + strspn(text, BLANKS);
}

static char *next_word(char *word)
{
    return skip_blanks(word + strcspn(word, BLANKS));
}

/* Terminates the word at `*rest` and steps past it. At the end of the line the word is empty. */
static char *take_word(char **rest)
{
    char *word = skip_blanks(*rest);

    *rest = next_word(word);
    word[strcspn(word, BLANKS)] = '\0';
    return word;
}

/* Ends `text` at `end`, less any blanks before that. */
static void end_at(const char *text, char *end)
{
    while (end > text && isblank((unsigned char)end[-1]))
        end--;
    *end = '\0';
}

static const char *or_absent(const char *field)
{
    return !*field || !strcmp(field, "-") ? NULL : field;
}

/* A whole number of at most `digits` digits, or "-", which gives -1. */
static bool parse_number(const char *word, size_t digits, int64_t *number)
{
    size_t length = strspn(word, DIGITS);

    *number = length ? strtoll(word, NULL, 10) : -1;
    return length ? length <= digits && !word[length] : !strcmp(word, "-");
}

static enum access_log_verdict parse_reply(const char *status, const char *size,
                                           struct access_log_entry *entry)
{
    int64_t code;

    if (!parse_number(status, 3, &code))
        return ACCESS_LOG_BAD_STATUS;
    entry->status = code < 0 ? 0 : (int)code;
    return parse_number(size, 15, &entry->size) ? ACCESS_LOG_OK : ACCESS_LOG_BAD_SIZE;
}

/* ---- Squid: time elapsed client result/status size method URL user hierarchy/peer type ----- */

static bool is_squid_time(const char *word)
{
    size_t whole = strspn(word, DIGITS);

    if (!whole || whole > 11 || word[whole] != '.')
        return false;
    word += whole + 1;
    return isblank((unsigned char)word[strspn(word, DIGITS)]);
}

static bool is_hierarchy(const char *word)
{
    size_t length = strspn(word, CAPITALS DIGITS "_");

    return isupper((unsigned char)*word) && word[length] == '/';
}

/* A URL may hold blanks, so it ends where the last "user hierarchy/peer type" begins. */
static char *find_user(char *url)
{
    char *found = NULL;

    for (char *user = next_word(url); *user; user = next_word(user)) {
        char *hierarchy = next_word(user);
        char *type = next_word(hierarchy);

        if (!is_hierarchy(hierarchy) || !*type)
            continue;
        found = user;
        if (*next_word(type) == '[')
            break;
    }
    return found;
}

/* log_mime_hdrs appends "[request headers] [reply headers]", with line ends spelt out. */
static const char *find_referer(char *headers)
{
    static const char name[] = "Referer:", line_end[] = "\\r\\n";
    char *end;

    if (*headers != '[')
        return NULL;
    for (char *line = headers + 1; *line != ']' && (end = strstr(line, line_end));
         line = end + strlen(line_end)) {
        if (strncasecmp(line, name, strlen(name)) != 0)
            continue;
        *end = '\0';
        line = skip_blanks(line + strlen(name));
        return or_absent(strncmp(line, "%20", 3) ? line : line + 3);
    }
    return NULL;
}

static enum access_log_verdict parse_squid(char *rest, struct access_log_entry *entry)
{
    entry->format = ACCESS_LOG_SQUID;
    entry->time = strtod(take_word(&rest), NULL);
    take_word(&rest); /* elapsed time */
    entry->client = take_word(&rest);
    const char *status = strchr(take_word(&rest), '/');
    const char *size = take_word(&rest);
    entry->method = take_word(&rest);

    char *url = rest, *user = find_user(url);
    if (!status || !user)
        return ACCESS_LOG_UNKNOWN;
    rest = next_word(next_word(user));
    end_at(url, user);
    entry->url = strncmp(url, "error:", 6) ? or_absent(url) : NULL;
    entry->content_type = or_absent(take_word(&rest));
    entry->referer = find_referer(rest);
    return parse_reply(status + 1, size, entry);
}

/* ---- Common: client ident user [time] "request" status size; combined adds "referer" ... --- */

/* Undoes the escapes of Apache and nginx. \x00 stays as it is, since strings end at a NUL. */
static char *unescape(char *text)
{
    static const char letters[] = "\"\\bnrtv", bytes[] = "\"\\\b\n\r\t\v";
    char *out = text;

    for (const char *in = text; *in; in++) {
        const char *letter = in[0] == '\\' && in[1] ? strchr(letters, in[1]) : NULL;

        if (letter) {
            *out++ = bytes[letter - letters];
            in++;
        } else if (!strncmp(in, "\\x", 2) && isxdigit((unsigned char)in[2]) &&
                   isxdigit((unsigned char)in[3]) && strncmp(in + 2, "00", 2) != 0) {
            *out++ = (char)strtol((char[]){in[2], in[3], '\0'}, NULL, 16);
            in += 3;
        } else {
            *out++ = *in;
        }
    }
    *out = '\0';
    return text;
}

static bool is_status(const char *word)
{
    size_t length = *word == '-' ? 1 : strspn(word, DIGITS);

    return length && isblank((unsigned char)word[length]);
}

/*
 * Terminates the quoted field at `*rest` and steps past it. Old servers did not escape quotes, so
 * one counts only at the end of a word, and in the request only if a status comes next.
 */
static char *take_quoted(char **rest, bool before_status)
{
    if (**rest != '"')
        return NULL;

    char *field = *rest + 1;
    for (char *at = field; *at; at++) {
        if (at[0] == '\\' && at[1]) {
            at++;
        } else if (at[0] == '"' && (!at[1] || isblank((unsigned char)at[1])) &&
                   (!before_status || is_status(skip_blanks(at + 1)))) {
            *at = '\0';
            *rest = skip_blanks(at + 1);
            return field;
        }
    }
    return NULL;
}

/* "10/Oct/2000:13:55:36 -0700". The month's name is English: do not set LC_TIME. */
static bool parse_time(const char *text, double *seconds)
{
    struct tm fields = {0};
    const char *rest = strptime(text, "%d/%b/%Y:%H:%M:%S", &fields);

    if (rest && *rest)
        rest = strptime(rest, " %z", &fields);
    if (!rest || *rest || fields.tm_year < 70)
        return false;

    long zone = fields.tm_gmtoff;
    *seconds = (double)(timegm(&fields) - zone);
    return true;
}

static void parse_client(char *rest, struct access_log_entry *entry)
{
    char *first = take_word(&rest), *second = take_word(&rest);
    const char *port = strrchr(first, ':');
    bool has_server = port && port == strchr(first, ':') && or_absent(second) && *next_word(rest);

    entry->server = has_server ? first : NULL;
    entry->client = has_server ? second : first;
}

/* "GET /a b HTTP/1.1". HTTP/0.9 names no protocol. */
static void parse_request(char *request, struct access_log_entry *entry)
{
    entry->method = take_word(&request);
    end_at(request, request + strlen(request));

    char *last = strrchr(request, ' ');
    if (!strncmp(last ? last + 1 : request, "HTTP/", 5))
        end_at(request, last ? last : request);
    if (!entry->method[strspn(entry->method, CAPITALS "-_")] && strncmp(request, "error:", 6) != 0)
        entry->url = or_absent(unescape(request));
}

static enum access_log_verdict parse_common(char *line, bool ended, struct access_log_entry *entry)
{
    char *time_end = strstr(line, "] \"");
    char *time = time_end ? memrchr(line, '[', (size_t)(time_end - line)) : NULL;

    if (!time || time == line)
        return ACCESS_LOG_UNKNOWN;
    *time++ = '\0';
    *time_end = '\0';
    parse_client(line, entry);
    if (!parse_time(time, &entry->time))
        return ACCESS_LOG_BAD_TIME;

    char *rest = time_end + 2, *request = take_quoted(&rest, true);
    if (!request)
        return ACCESS_LOG_BAD_STATUS;
    parse_request(request, entry);

    const char *status = take_word(&rest), *size = take_word(&rest);
    if (!ended && !*rest)
        return ACCESS_LOG_CUT; /* the size may have had more digits */
    entry->format = *rest == '"' ? ACCESS_LOG_COMBINED : ACCESS_LOG_COMMON;
    if (entry->format == ACCESS_LOG_COMBINED) {
        char *referer = take_quoted(&rest, false);

        if (!referer)
            return ACCESS_LOG_UNKNOWN;
        entry->referer = or_absent(unescape(referer));
    }
    return parse_reply(status, size, entry);
}

/* ---- Either -------------------------------------------------------------------------------- */

enum access_log_verdict access_log_parse(char *line, size_t length, struct access_log_entry *entry)
{
    char *end = line + length;
    bool ended = length && end[-1] == '\n';

    *entry = (struct access_log_entry){0};
    while (line < end && !*line)
        line++; /* the hole in a log that was truncated under its writer */
    if (end - line > ACCESS_LOG_LINE_MAX)
        return ACCESS_LOG_TOO_LONG;
    if (line + strlen(line) != end)
        return ACCESS_LOG_BINARY;
    while (end > line && (isspace((unsigned char)end[-1]) || end[-1] == '\x1a'))
        *--end = '\0';
    while (!strncmp(line, BYTE_ORDER_MARK, strlen(BYTE_ORDER_MARK)))
        line += strlen(BYTE_ORDER_MARK);
    line = skip_blanks(line);
    if (strchr(line, '\r'))
        return ACCESS_LOG_BARE_CR; /* several lines: servers escape a CR within one */
    if (!*line || *line == '#')
        return ACCESS_LOG_BLANK;

    enum access_log_verdict verdict =
        is_squid_time(line) ? parse_squid(line, entry) : parse_common(line, ended, entry);
    if (verdict != ACCESS_LOG_OK)
        return ended ? verdict : ACCESS_LOG_CUT;
    if (!entry->url)
        return ACCESS_LOG_NO_URL;
    return strlen(entry->url) > UCFS_URL_MAX ? ACCESS_LOG_LONG_URL : ACCESS_LOG_OK;
}

const char *access_log_reason(enum access_log_verdict verdict)
{
    static const char *const reasons[ACCESS_LOG_VERDICTS] = {
        [ACCESS_LOG_OK] = "usable",
        [ACCESS_LOG_BLANK] = "blank or a comment",
        [ACCESS_LOG_CUT] = "cut short, with no newline",
        [ACCESS_LOG_TOO_LONG] = "longer than 128 KiB",
        [ACCESS_LOG_BINARY] = "NUL bytes (decompress the log, or convert UTF-16 with iconv)",
        [ACCESS_LOG_BARE_CR] = "lines end in CR alone (convert them with mac2unix)",
        [ACCESS_LOG_UNKNOWN] = "not in Squid's native, the common or the combined format",
        [ACCESS_LOG_BAD_TIME] = "time not like 10/Oct/2000:13:55:36 -0700",
        [ACCESS_LOG_BAD_STATUS] = "no HTTP status",
        [ACCESS_LOG_BAD_SIZE] = "size not a number",
        [ACCESS_LOG_NO_URL] = "no URL in the request",
        [ACCESS_LOG_LONG_URL] = "URL longer than 8192 bytes",
    };

    return reasons[verdict];
}
