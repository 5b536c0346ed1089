#include <setjmp.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "log_reader.h"
#include <cmocka.h>

#define SQUID "1286536309.586    921 10.0.0.1 TCP_MISS/200 507 GET "
#define COMMON "10.0.0.1 - - [10/Oct/2000:13:55:36 -0700] "
#define LINE COMMON "\"GET /\" 200 1"

static const struct {
    const char *line, *url, *referer;
    int64_t size;
} usable[] = {
    {SQUID "http://a/b - HIER_DIRECT/::1 text/html\n", "http://a/b", NULL, 507},
    {"\xef\xbb\xbf" SQUID "http://a/b - NONE/- TEXT/HTML\r\n", "http://a/b", NULL, 507},
    {SQUID "http://a/b c D/e f\xff bob DIRECT/a -\n", "http://a/b c D/e f\xff", NULL, 507},
    {SQUID
     "http://a/b - NONE/- - [Host: a\\r\\nreferer: http://a/\\r\\n] [HTTP/1.1 200 OK\\r\\n]\n",
     "http://a/b", "http://a/", 507},
    {COMMON "\"GET /a HTTP/1.0\" 200 2326\n", "/a", NULL, 2326},
    {COMMON "\"GET /a b  c\" 200 -\r\n", "/a b  c", NULL, -1},
    {COMMON "\"GET /a\" b\" HTTP/1.0\" 200 1\n", "/a\" b\"", NULL, 1},
    {COMMON "\"GET http://a/ HTTP/1.1\" 200 1 TCP_MISS:HIER_DIRECT\n", "http://a/", NULL, 1},
    {COMMON "\"GET /a HTTP/1.1\" 200 1 \"-\" \"curl\"\n", "/a", NULL, 1},
    {COMMON "\"GET /\\\" 200 \\xC3\\x00\\\\ HTTP/2.0\" 200 7 \"http://a/\\x22\" \"b\"",
     "/\" 200 \xc3\\x00\\", "http://a/\"", 7},
};

static const struct {
    const char *line;
    enum access_log_verdict verdict;
} unusable[] = {
    {"", ACCESS_LOG_BLANK},
    {" \r\n", ACCESS_LOG_BLANK},
    {"#Fields: date\n", ACCESS_LOG_BLANK},
    {SQUID "http://a/ - NONE/- -\r" SQUID "http://b/ - NONE/- -\r", ACCESS_LOG_BARE_CR},
    {"hello, world\n", ACCESS_LOG_UNKNOWN},
    {SQUID "http://a/b\n", ACCESS_LOG_UNKNOWN},
    {SQUID "error:invalid-request - HIER_NONE/- -\n", ACCESS_LOG_NO_URL},
    {COMMON "\"-\" 408 -\n", ACCESS_LOG_NO_URL},
    {COMMON "\"GET HTTP/1.0\" 400 0\n", ACCESS_LOG_NO_URL},
    {COMMON "\"\\x16\\x03 \\x01\" 400 0\n", ACCESS_LOG_NO_URL},
    {COMMON "\"GET /\" OK 5\n", ACCESS_LOG_BAD_STATUS},
    {COMMON "\"GET /\" 200 1,024\n", ACCESS_LOG_BAD_SIZE},
    {COMMON "\"GET /\" 200 99999999999999999999\n", ACCESS_LOG_BAD_SIZE},
    {COMMON "\"GET /\" 200 10", ACCESS_LOG_CUT},
    {"a - - [10/10/2000:13:55:36 -0700] \"GET /\" 200 1\n", ACCESS_LOG_BAD_TIME},
};

static struct access_log_entry entry;

/* The copy is exactly as long as promised, so that a sanitizer sees any read past it. */
static enum access_log_verdict parse_bytes(const char *line, size_t length)
{
    static char *copy;

    free(copy);
    copy = calloc(1, length + 1);
    assert_non_null(copy);
    memcpy(copy, line, length);
    return access_log_parse(copy, length, &entry);
}

static enum access_log_verdict parse(const char *line)
{
    return parse_bytes(line, strlen(line));
}

static void squid_fields(void **state)
{
    (void)state;
    assert_int_equal(parse(usable[0].line), ACCESS_LOG_OK);
    assert_int_equal(entry.format, ACCESS_LOG_SQUID);
    assert_true(entry.time > 1286536309.585 && entry.time < 1286536309.587);
    assert_string_equal(entry.client, "10.0.0.1");
    assert_string_equal(entry.method, "GET");
    assert_string_equal(entry.content_type, "text/html");
    assert_int_equal(entry.status, 200);
}

static void combined_fields(void **state)
{
    (void)state;
    assert_int_equal(parse("a.example:80 " COMMON "\"HEAD /\" 304 - \"-\" \"-\"\n"), ACCESS_LOG_OK);
    assert_int_equal(entry.format, ACCESS_LOG_COMBINED);
    assert_int_equal((int64_t)entry.time, 971211336);
    assert_string_equal(entry.server, "a.example:80");
    assert_string_equal(entry.client, "10.0.0.1");
    assert_string_equal(entry.method, "HEAD");
    assert_int_equal(entry.status, 304);

    assert_int_equal(parse("::1 - Jo Bo [01/Jan/1970:00:00:09] \"GET /\" 200 1\n"), ACCESS_LOG_OK);
    assert_int_equal(entry.format, ACCESS_LOG_COMMON);
    assert_int_equal((int64_t)entry.time, 9);
    assert_null(entry.server);
    assert_string_equal(entry.client, "::1");
}

static void lines_are_read_right_or_called_cut_at_every_length(void **state)
{
    (void)state;
    for (size_t i = 0; i < sizeof(usable) / sizeof(*usable); i++) {
        assert_int_equal(parse(usable[i].line), ACCESS_LOG_OK);
        assert_string_equal(entry.url, usable[i].url);
        assert_string_equal(entry.referer ?: "none", usable[i].referer ?: "none");
        assert_int_equal(entry.size, usable[i].size);

        for (size_t length = 4; length < strlen(usable[i].line); length++) {
            enum access_log_verdict verdict = parse_bytes(usable[i].line, length);

            if (verdict == ACCESS_LOG_OK)
                assert_int_equal(entry.size, usable[i].size);
            else
                assert_int_equal(verdict, ACCESS_LOG_CUT);
        }
    }
}

static void unusable_lines_say_why(void **state)
{
    static char line[2 * ACCESS_LOG_LINE_MAX];

    (void)state;
    for (size_t i = 0; i < sizeof(unusable) / sizeof(*unusable); i++)
        assert_string_equal(access_log_reason(parse(unusable[i].line)),
                            access_log_reason(unusable[i].verdict));
    assert_int_equal(parse_bytes("a\0b\0\n", 5), ACCESS_LOG_BINARY);
    snprintf(line, sizeof(line), COMMON "\"GET /%08191d\" 200 1\n", 0);
    assert_int_equal(parse(line), ACCESS_LOG_OK);
    snprintf(line, sizeof(line), COMMON "\"GET /%08192d\" 200 1\n", 0);
    assert_int_equal(parse(line), ACCESS_LOG_LONG_URL);
    memset(line, 'x', sizeof(line) - 1);
    assert_int_equal(parse(line), ACCESS_LOG_TOO_LONG);
}

static void damaged_lines_never_give_half_an_entry(void **state)
{
    static const char bytes[] = "\"\\[] \t/-:x0\n";
    unsigned seed = 1;
    char line[256];

    (void)state;
    for (size_t round = 0; round < 100000; round++) {
        size_t length = (size_t)snprintf(line, sizeof(line), "%s",
                                         usable[round % (sizeof(usable) / sizeof(*usable))].line);

        for (int i = 0; i < 3; i++) {
            size_t at = (size_t)rand_r(&seed) % length;

            line[at] = bytes[(size_t)rand_r(&seed) % sizeof(bytes)];
        }
        if (parse_bytes(line, length) == ACCESS_LOG_OK)
            assert_true(*entry.url && *entry.client && *entry.method && entry.size >= -1);
    }
}

static struct log_reader reader;

/* Reads a run of `fill` and then `text`. Gives a character for each line's verdict. */
static const char *read_file(char fill, size_t fill_length, const char *text)
{
    static const char letters[ACCESS_LOG_VERDICTS] = {
        [ACCESS_LOG_OK] = '.',       [ACCESS_LOG_BLANK] = 'b',   [ACCESS_LOG_CUT] = 'c',
        [ACCESS_LOG_TOO_LONG] = 'l', [ACCESS_LOG_BARE_CR] = 'r',
    };
    static char verdicts[16];
    size_t count = 0;

    for (size_t i = 0; i < fill_length + strlen(text); i++)
        if (log_reader_put(&reader, i < fill_length ? fill : text[i - fill_length]))
            verdicts[count++] = letters[log_reader_parse(&reader, &entry)];
    if (log_reader_end(&reader))
        verdicts[count++] = letters[log_reader_parse(&reader, &entry)];
    verdicts[count] = '\0';
    return verdicts;
}

static void the_reader_finds_line_ends(void **state)
{
    (void)state;
    reader = (struct log_reader){0};
    assert_string_equal(read_file(0, 0, LINE "\n\n" LINE "\r\n" LINE), ".b.c");
    assert_string_equal(read_file(0, 0, LINE "\r" LINE "\r"), "r");
    log_reader_skip_line(&reader);
    assert_string_equal(read_file(0, 0, "200 1\n" LINE "\n"), ".");

    reader.cr_ends_line = true;
    assert_string_equal(read_file(0, 0, LINE "\r\n" LINE "\r\r" LINE "\r"), "..b.");
    assert_string_equal(read_file(0, 0, "\n"), "b");
}

static void the_reader_gets_past_long_lines_and_holes(void **state)
{
    size_t room = ACCESS_LOG_LINE_MAX - strlen(LINE "\n"), endless = 3 * ACCESS_LOG_LINE_MAX;

    (void)state;
    reader = (struct log_reader){.skips_holes = true};
    assert_string_equal(read_file(' ', room, LINE "\n" LINE "\n"), "..");
    assert_string_equal(read_file(' ', room + 1, LINE "\n" LINE "\n"), "l.");
    assert_string_equal(read_file('x', endless, "\n" LINE "\n"), "l.");
    assert_string_equal(read_file('x', endless, ""), "l");
    assert_string_equal(read_file('\0', endless, LINE "\n"), ".");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(squid_fields),
        cmocka_unit_test(combined_fields),
        cmocka_unit_test(lines_are_read_right_or_called_cut_at_every_length),
        cmocka_unit_test(unusable_lines_say_why),
        cmocka_unit_test(damaged_lines_never_give_half_an_entry),
        cmocka_unit_test(the_reader_finds_line_ends),
        cmocka_unit_test(the_reader_gets_past_long_lines_and_holes),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
