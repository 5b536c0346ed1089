/* What `ucfs hints --follow` hears from the daemon, and which of its hints are followed. */
#include "fixture.h"
#include "ucfs_host.h"

#define SIZE 4000
#define USER 1000

struct heard {
    unsigned count, withheld;
    uint32_t last_ino;
    char last_url[UCFS_URL_MAX + 1];
};

static uint64_t cursor;

static struct heard drain(uint32_t uid)
{
    static struct feed_batch batch;
    struct heard heard = {0};
    struct file_use use;

    do {
        batch.cursor = cursor;
        host_read_feed(VOLUME, uid, &batch);
        cursor = batch.cursor;
        heard.withheld += batch.withheld;
        for (size_t at = 0; at < batch.length; at += use.url_length, heard.count++) {
            memcpy(&use, batch.uses + at, sizeof(use));
            heard.last_ino = use.ino;
            at += sizeof(use);
            *(char *)mempcpy(heard.last_url, batch.uses + at, use.url_length) = '\0';
        }
    } while (batch.length);
    return heard;
}

static void start_listening(const char *options)
{
    start(options);
    cursor = 0;
    assert_int_equal(drain(0).count, 0);
}

static int hint(uint32_t uid, unsigned page, unsigned part)
{
    return host_hint(VOLUME, uid, &(struct feed_hint){ino_of_object(page), ino_of_object(part)});
}

static void give_to(uint32_t uid, unsigned n)
{
    assert_int_equal(
        ucfs_setattr(VOLUME, ino_of_object(n), UCFS_SET_UID, &(struct ucfs_attr){.uid = uid}), 0);
}

TEST(writes_and_reads_are_heard_of_but_only_by_root_and_the_owner)
{
    start_listening("");
    put_object(0, SIZE);
    give_to(USER, 0);

    struct heard heard = drain(USER);
    assert_int_equal(heard.count, 1);
    assert_int_equal(heard.last_ino, ino_of_object(0));
    assert_string_equal(heard.last_url, URL(0));

    assert_object(0, SIZE);
    heard = drain(USER + 1);
    assert_true(heard.count == 0 && heard.withheld == 1);
    cursor = 0;
    assert_int_equal(drain(0).count, 2);
}

TEST(the_feed_keeps_the_newest_and_only_while_it_is_wanted)
{
    char url[UCFS_URL_MAX + 1];

    start_listening("");
    put_objects(0, 20000, 10);
    assert_int_equal(drain(0).count, 16384);
    for (unsigned n = 0; n < 400; n++) {
        snprintf(url, sizeof(url), "http://a.test/%0*u", UCFS_URL_MAX - 14, n);
        assert_int_equal(ucfs_put(VOLUME, url, "", 0, 0), 0);
    }
    assert_in_range(drain(0).count, 200, 256);

    pass_seconds(61);
    put_object(0, SIZE);
    sync_volume();
    assert_int_equal(drain(0).count, 0);
}

TEST(a_cursor_from_the_last_daemon_skips_nothing)
{
    start_listening("");
    put_objects(0, 10, SIZE);
    assert_int_equal(drain(0).count, 10);
    pass_seconds(1);
    remount("warm=off");
    put_object(10, SIZE);
    assert_string_equal(drain(0).last_url, URL(10));
}

TEST(a_hint_needs_two_regular_files_of_the_callers_own)
{
    start("");
    put_objects(0, 3, SIZE);
    give_to(USER, 0);
    give_to(USER, 1);
    give_to(USER + 1, 2);
    assert_int_equal(hint(USER, 0, 2), -ENOENT);
    assert_int_equal(hint(USER, 2, 0), -ENOENT);
    assert_int_equal(host_hint(VOLUME, 0, &(struct feed_hint){UCFS_ROOT, ino_of_object(0)}),
                     -ENOENT);
    assert_int_equal(host_hint(VOLUME, 0, &(struct feed_hint){0, UINT32_MAX}), -ENOENT);
    assert_int_equal(counter("hints"), 0);
    assert_int_equal(hint(USER, 0, 1), 0);
    assert_int_equal(hint(0, 0, 2), 0);
    assert_int_equal(counter("hints"), 2);
    remount("ro");
    assert_int_equal(hint(0, 0, 1), -EROFS);
}

TEST(new_parts_of_a_page_that_stays_on_disk_are_stored_together)
{
    start("prefetch=off");
    put_objects(0, 100, SIZE);
    remount("prefetch=off," COLD);
    for (unsigned n = 0; n < 400; n++) { /* the budget runs out after the first few pages */
        put_object(1000 + n, 500);
        hint(0, n % 100, 1000 + n);
    }
    remount(COLD);

    int64_t reads = 0;
    for (unsigned n = 1099; n < 1400; n += 100)
        reads += reads_for_objects(n, n + 1, 500);
    assert_int_equal(reads, 1);
}

TEST(hints_from_a_live_log_cause_few_reads)
{
    unsigned followed = 0;

    start("prefetch=off");
    put_objects(0, 400, 20000);
    remount("prefetch=off," COLD);

    int64_t before = counter("device_reads");
    for (unsigned page = 0; page < 200; page++)
        assert_int_equal(hint(0, page, 399 - page), -EAGAIN);
    assert_int_equal(counter("device_reads"), before);

    assert_objects(200, 400, 20000);
    before = counter("device_reads");
    for (unsigned page = 0; page < 200; page++)
        followed += hint(0, page, 399 - page) == 0;
    assert_in_range(followed, 10, 20);
    assert_in_range(counter("device_reads") - before, 10, 20);
}
