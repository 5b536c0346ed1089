/* Objects by URL. */
#include "fixture.h"

TEST(objects_of_every_size_come_back_from_ram_and_from_disk)
{
    static const size_t sizes[] = {
        0, 1, 4095, 4096, 63 * KIB, 64 * KIB, 64 * KIB + 1, CLUSTER_BYTES, 3 * MIB + 17};
    const unsigned count = sizeof(sizes) / sizeof(*sizes);

    start("mem=1M");
    for (unsigned n = 0; n < count; n++) {
        put_object(n, sizes[n]);
        assert_object(n, sizes[n]);
    }
    remount("mem=1M");
    for (unsigned n = 0; n < count; n++)
        assert_object(n, sizes[n]);
}

TEST(a_miss_is_enoent_everywhere)
{
    struct ucfs_object object;

    start("");
    put_object(1, 10);
    assert_int_equal(ucfs_get(VOLUME, URL(2), &object), -ENOENT);
    assert_int_equal(ucfs_head(VOLUME, URL(2), &object), -ENOENT);
    assert_int_equal(ucfs_delete(VOLUME, URL(2)), -ENOENT);
    assert_int_equal(ucfs_collocate(VOLUME, URL(1), URL(2)), -ENOENT);
    assert_int_equal(ucfs_collocate(VOLUME, URL(2), URL(1)), -ENOENT);
    assert_int_equal(ucfs_delete(VOLUME, URL(1)), 0);
    assert_int_equal(ucfs_get(VOLUME, URL(1), &object), -ENOENT);
}

TEST(a_get_from_ram_copies_nothing)
{
    struct ucfs_object first, second;

    start("");
    put_object(1, 63 * KIB);
    assert_int_equal(ucfs_get(VOLUME, URL(1), &first), 0);
    assert_int_equal(ucfs_get(VOLUME, URL(1), &second), 0);
    assert_ptr_equal(first.data, second.data);
    ucfs_release(VOLUME, &first);
    ucfs_release(VOLUME, &second);
}

TEST(a_lent_object_outlasts_overwriting_replacement_and_deletion)
{
    struct ucfs_object object;
    char name[UCFS_NAME_MAX + 1];

    start("mem=1M");
    put_object(1, 5000);
    assert_int_equal(ucfs_get(VOLUME, URL(1), &object), 0);

    ucfs_url_to_name(URL(1), name);
    uint64_t ino = look_up(UCFS_ROOT, name);
    assert_int_equal(ucfs_write(VOLUME, ino, "changed", 7, 100), 7);
    truncate_to(ino, 200);
    ucfs_forget(VOLUME, ino, 1);
    assert_int_equal(ucfs_put(VOLUME, URL(1), "new", 3, 0), 0);
    assert_url_holds(URL(1), "new", 3);
    assert_int_equal(ucfs_delete(VOLUME, URL(1)), 0);
    put_objects(2, 500, 10000);

    assert_int_equal(object.size, 5000);
    assert_memory_equal(object.data, bytes_of(1), 5000);
    ucfs_release(VOLUME, &object);
}

TEST(head_answers_without_reading_the_disk)
{
    struct ucfs_object object;

    start("");
    assert_int_equal(ucfs_put(VOLUME, URL(1), bytes_of(1), 300 * KIB, 784111777), 0);
    put_object(2, 7);
    time_t now = machine_time(machine).tv_sec;
    pass_seconds(3);
    remount("warm=off");

    int64_t reads = counter("device_reads");
    assert_int_equal(ucfs_head(VOLUME, URL(1), &object), 0);
    assert_int_equal(object.size, 300 * KIB);
    assert_int_equal(object.last_modified, 784111777);
    assert_int_equal(ucfs_head(VOLUME, URL(2), &object), 0);
    assert_int_equal(object.last_modified, now);
    assert_int_equal(counter("device_reads"), reads);
}

TEST(an_object_is_a_file_named_by_its_encoded_url)
{
    const char *url = "http://a.test/x y?q=%41&r=~_.-\xc3\xa9\n";
    const char *expected = "http%3A%2F%2Fa.test%2Fx%20y%3Fq%3D%2541%26r%3D~_.-%C3%A9%0A";
    char name[UCFS_NAME_MAX + 1];

    assert_int_equal(ucfs_url_to_name(url, name), strlen(expected));
    assert_string_equal(name, expected);

    start("");
    assert_int_equal(ucfs_put(VOLUME, url, "body", 4, 0), 0);
    uint64_t ino = look_up(UCFS_ROOT, name);
    assert_content(ino, "body", 4);
    assert_xattr(ino, "user.ucfs.url", url);

    make_file(UCFS_ROOT, "http%3A%2F%2Fb.test%2F", "file", 4);
    assert_url_holds("http://b.test/", "file", 4);
}

TEST(the_longest_urls_differ_by_their_last_byte)
{
    char url[UCFS_URL_MAX + 1] = "", name[UCFS_NAME_MAX + 1];

    start("");
    memset(url, '/', UCFS_URL_MAX);
    assert_int_equal(ucfs_put(VOLUME, url, "one", 3, 0), 0);
    url[UCFS_URL_MAX - 1] = 'x';
    assert_int_equal(ucfs_put(VOLUME, url, "two", 3, 0), 0);
    remount("");

    assert_url_holds(url, "two", 3);
    assert_in_range(ucfs_url_to_name(url, name), 1, UCFS_NAME_MAX);
    assert_non_null(strstr(name, "%%"));
    assert_xattr(look_up(UCFS_ROOT, name), "user.ucfs.url", url);
    url[UCFS_URL_MAX - 1] = '/';
    assert_url_holds(url, "one", 3);
}

TEST(urls_around_the_name_limit_all_work)
{
    char url[UCFS_NAME_MAX + 8];

    start("");
    for (size_t length = UCFS_NAME_MAX - 6; length < sizeof(url); length++) {
        memset(url, 'a', length);
        memcpy(url + length - 1, ":", 2);
        assert_int_equal(ucfs_put(VOLUME, url, &length, sizeof(length), 0), 0);
        assert_url_holds(url, &length, sizeof(length));
    }
    assert_int_equal(counter("deletes"), 0);
}

TEST(bad_urls_are_refused)
{
    char too_long[UCFS_URL_MAX + 2] = "", name[UCFS_NAME_MAX + 1];
    const struct {
        const char *url;
        int err;
    } cases[] = {{"", -EINVAL}, {".", -EINVAL}, {"..", -EINVAL}, {too_long, -ENAMETOOLONG}};
    struct ucfs_object object;

    memset(too_long, 'a', UCFS_URL_MAX + 1);
    start("");
    for (size_t i = 0; i < sizeof(cases) / sizeof(*cases); i++) {
        assert_int_equal(ucfs_url_to_name(cases[i].url, name), cases[i].err);
        assert_int_equal(ucfs_put(VOLUME, cases[i].url, "x", 1, 0), cases[i].err);
        assert_int_equal(ucfs_get(VOLUME, cases[i].url, &object), cases[i].err);
        assert_int_equal(ucfs_delete(VOLUME, cases[i].url), cases[i].err);
    }
    assert_int_equal(counter("creates"), 0);
}

TEST(a_directory_is_not_an_object)
{
    struct ucfs_object object;

    start("");
    make(UCFS_ROOT, "dir", S_IFDIR | 0755);
    assert_int_equal(ucfs_put(VOLUME, "dir", "x", 1, 0), -EISDIR);
    assert_int_equal(ucfs_get(VOLUME, "dir", &object), -EISDIR);
    assert_int_equal(ucfs_delete(VOLUME, "dir"), -EISDIR);
    assert_true(exists(UCFS_ROOT, "dir"));
}

TEST(a_put_that_cannot_fit_changes_nothing)
{
    start_small("full=evict");
    put_objects(0, 20, 10000);
    assert_int_equal(ucfs_put(VOLUME, URL(1), noise(), 5 * MIB, 0), -ENOSPC);
    assert_objects(0, 20, 10000);
}
