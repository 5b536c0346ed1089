/* recognise(), against files that the real proxies wrote. */
#include <setjmp.h>
#include <stdarg.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include <cmocka.h>

#include "cache/url/url.h"
#include "ucfs.h"

#define ORIGIN "http://127.0.0.1:37079"
#define SITE "http://www.example.com:80"
#define CSS "text/css; charset=utf-8"
#define PAGE "http://www.example.com/index.html"
#define MODIFIED 1709210096 /* 2024-02-29 12:34:56 */
#define EXPIRES 2082758400  /* 2036-01-01 00:00:00 */

enum {
    APACHE_URL_LENGTH_AT = 8,
    APACHE_URL_AT = 120,
};

static const struct sample {
    const char *name;
    enum proxy_kind proxy;
    const char *url, *content_type, *referer;
    int64_t last_modified, expires;
    uint64_t body_ino;
} samples[] = {
    {"squid", PROXY_SQUID, ORIGIN "/style.css", CSS, "", MODIFIED, EXPIRES, 0},
    {"squid-variant", PROXY_SQUID, ORIGIN "/vary.css?v=2", CSS, "", 0, EXPIRES, 0},
    {"squid-vary-marker", PROXY_SQUID, ORIGIN "/vary.css?v=2", "x-squid-internal/vary", "", 0,
     1797830680, 0},
    {"apache", PROXY_APACHE, SITE "/style.css", CSS, PAGE, MODIFIED, EXPIRES, 1082740},
    {"apache-variant", PROXY_APACHE, SITE "/vary.css?v=2", CSS, PAGE, 0, EXPIRES, 1082744},
    {"nginx", PROXY_NGINX, ORIGIN "/style.css", CSS, "", MODIFIED, EXPIRES, 0},
    {"nginx-variant", PROXY_NGINX, ORIGIN "/vary.css?v=2", CSS, "", 0, EXPIRES, 0},
};
static const struct sample *const samples_end = samples + sizeof(samples) / sizeof(*samples);

static char file[2 * UCFS_URL_MAX];

static size_t load(const char *name)
{
    char path[4096];

    snprintf(path, sizeof(path), "%s/%s", SAMPLES, name);
    FILE *stream = fopen(path, "rb");
    assert_non_null(stream);
    size_t size = fread(file, 1, sizeof(file), stream);
    fclose(stream);
    return size;
}

static void overwrite(size_t size, const char *old, const char *new)
{
    char *place = memmem(file, size, old, strlen(old));

    assert_non_null(place);
    for (size_t i = 0; old[i]; i++)
        place[i] = new[i];
}

static void assert_text(struct text text, const char *expected)
{
    assert_int_equal(text.length, strlen(expected));
    if (text.length > 0)
        assert_memory_equal(text.start, expected, text.length);
}

static void real_files_give_every_field(void **state)
{
    (void)state;
    for (const struct sample *sample = samples; sample < samples_end; sample++) {
        struct recognition found;

        assert_true(recognise(file, load(sample->name), &found));
        assert_int_equal(found.proxy, sample->proxy);
        assert_text(found.url, sample->url);
        assert_text(found.content_type, sample->content_type);
        assert_text(found.referer, sample->referer);
        assert_int_equal(found.last_modified, sample->last_modified);
        assert_int_equal(found.expires, sample->expires);
        assert_int_equal(found.body_ino, sample->body_ino);
    }
}

static void cut_files_give_whole_fields_or_none(void **state)
{
    (void)state;
    for (const struct sample *sample = samples; sample < samples_end; sample++) {
        size_t size = load(sample->name);
        const char *url = memmem(file, size, sample->url, strlen(sample->url));
        size_t url_end = (size_t)(url - file) + strlen(sample->url);

        for (size_t cut = 0; cut < size; cut++) {
            struct recognition found;

            if (!recognise(file, cut, &found)) {
                assert_in_range(cut, 0, url_end);
                continue;
            }
            assert_text(found.url, sample->url);
            assert_text(found.content_type, found.content_type.length ? sample->content_type : "");
            assert_text(found.referer, found.referer.length ? sample->referer : "");
        }
    }
}

static void other_content_is_not_recognised(void **state)
{
    struct recognition found;

    (void)state;
    assert_false(recognise(NULL, 0, &found));
    assert_false(recognise(file, load("apache-vary-index"), &found));
    for (char first = 0; first < 8; first++) {
        memset(file, 0, sizeof(file));
        file[0] = first;
        assert_false(recognise(file, sizeof(file), &found));
    }
}

static void urls_are_bounded_and_hold_no_nul(void **state)
{
    struct recognition found;
    uint64_t length = UCFS_URL_MAX;

    (void)state;
    load("apache");
    memset(file + APACHE_URL_AT, 'u', sizeof(file) - APACHE_URL_AT);
    file[APACHE_URL_LENGTH_AT] = (char)length;
    file[APACHE_URL_LENGTH_AT + 1] = (char)(length >> 8);
    assert_true(recognise(file, sizeof(file), &found));
    assert_int_equal(found.url.length, length);

    file[APACHE_URL_LENGTH_AT]++;
    assert_false(recognise(file, sizeof(file), &found));
    file[APACHE_URL_LENGTH_AT]--;
    file[APACHE_URL_AT + 10] = '\0';
    assert_false(recognise(file, sizeof(file), &found));
}

static void headers_come_from_their_own_block(void **state)
{
    struct recognition found;
    size_t size = load("apache");

    (void)state;
    overwrite(size, "Content-Type", "Content-Tape");
    overwrite(size, "Accept-Language", "Content-Type:  ");
    overwrite(size, "Expires", "Referer");
    assert_true(recognise(file, size, &found));
    assert_text(found.content_type, "");
    assert_text(found.referer, PAGE);
}

static int64_t last_modified_from(const char *date)
{
    struct recognition found;
    size_t size = load("apache");

    overwrite(size, "Thu, 29 Feb 2024 12:34:56 GMT", date);
    assert_true(recognise(file, size, &found));
    return found.last_modified;
}

static void dates_agree_with_libc(void **state)
{
    (void)state;
    for (time_t when = 1; when < 15000000000; when += 4000037) {
        char date[32];
        struct tm parts;

        assert_true(strftime(date, sizeof(date), "%a, %d %b %Y %T GMT", gmtime_r(&when, &parts)));
        assert_int_equal(last_modified_from(date), when);
    }
    assert_int_equal(last_modified_from("Thu, 29 Fob 2024 12:34:56 GMT"), 0);
    assert_int_equal(last_modified_from("Thu, 29 Feb 2024 24:34:56 GMT"), 0);
    assert_int_equal(last_modified_from("Thu, 29 Feb 2024 12:34:56 CET"), 0);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(real_files_give_every_field),
        cmocka_unit_test(cut_files_give_whole_fields_or_none),
        cmocka_unit_test(other_content_is_not_recognised),
        cmocka_unit_test(urls_are_bounded_and_hold_no_nul),
        cmocka_unit_test(headers_come_from_their_own_block),
        cmocka_unit_test(dates_agree_with_libc),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
