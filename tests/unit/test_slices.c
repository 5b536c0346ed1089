/* The slices of one URL are one download. */
#include "cache/url/url.h"
#include "downloads.h"

#define OPTIONS "mem=48M," COLD

static bool parses(const char *key, uint64_t first, uint64_t length)
{
    struct recognition found = {.proxy = PROXY_NGINX, .url = {key, strlen(key)}};
    struct slice_key parsed;

    if (!slice_parse_key(&found, &parsed))
        return false;
    assert_int_equal(parsed.first, first);
    assert_int_equal(parsed.length, length);
    assert_true(strncmp(key + parsed.download.length, "bytes=", strlen("bytes=")) == 0);
    return true;
}

TEST(only_a_key_that_ends_in_a_slices_range_is_one)
{
    static const char *const others[] = {
        "",
        "-",
        "0-9",
        "/a",
        "/abytes=",
        "/abytes=0-",
        "/abytes=-9",
        "/abytes=9-0",
        "/abytes=5-14",
        "/abytes=0-9 ",
        "/ayte=0-9",
        "ytes=0-9",
        "/abytes=0-9,10-19",
        "/abytes=0-18446744073709551615",
    };

    assert_true(parses("http://a.test/b?bytes=7bytes=2097152-3145727", 2 * MIB, MIB));
    assert_true(parses("steam/depot/1/chunk/9bytes=0-1048575", 0, MIB));
    assert_true(parses("bytes=1099511627776-1099511644159", 1ULL << 40, 16 * KIB));
    for (size_t i = 0; i < COUNT_OF(others); i++)
        assert_false(parses(others[i], 0, 0));
}

/* With another download beside it, so that only reading across files can save seeks. */
static uint64_t seeks_for_two(struct download like)
{
    struct download both[2] = {like, like};

    both[1].number = 1;
    build_machine(1, 256 * MIB, MIB);
    open_volume(OPTIONS);
    interleave(store_some, &both[0], 1);
    interleave(store_some, &both[1], 1);
    remount(OPTIONS);
    watch_spinning_disk();
    interleave(read_some, both, 2);
    return arm.seeks[READ];
}

TEST(slices_are_read_ahead_whatever_the_levels_the_key_and_their_size)
{
    static const struct download kinds[] = {
        {.slice = MIB, .levels = ""},
        {.slice = MIB, .levels = "2"},
        {.slice = MIB, .levels = "22", .key = "steam/depot/"}, /* lancache's */
        {.slice = MIB, .levels = "112"},
        {.slice = 16 * KIB},
        {.slice = 500000},
        {.slice = 2 * MIB},
    };

    for (size_t i = 0; i < COUNT_OF(kinds); i++) {
        struct download download = kinds[i];

        download.size = 24 * MIB;
        assert_in_range(seeks_for_two(download), 2, 24);
    }
}

static unsigned count_slices(const struct download *download)
{
    unsigned count = 0;

    for (uint64_t at = 0; at < download->size; at += download->slice)
        count += is_cached(download, at);
    return count;
}

TEST(a_full_volume_evicts_whole_downloads_but_not_slices_in_demand)
{
    struct download all[96];

    build_machine(1, 128 * MIB, CLUSTER_BYTES);
    open_volume("mem=4M");
    for (unsigned i = 0; i < COUNT_OF(all); i++)
        all[i] = (struct download){.number = i, .size = 3 * MIB, .slice = 128 * KIB};
    for (unsigned i = 0; i < COUNT_OF(all); i += 4) {
        interleave(store_some, all + i, 4);
        read_range(&all[0], MIB, 128 * KIB);
    }

    unsigned whole = 0;
    for (unsigned i = 1; i < COUNT_OF(all); i++) {
        assert_int_equal(count_slices(&all[i]) % 24, 0);
        whole += count_slices(&all[i]) / 24;
    }
    assert_in_range(whole, 24, 36);
    assert_int_equal(count_slices(&all[0]), 1);
}

TEST(a_download_larger_than_the_volume_does_not_all_go_at_once)
{
    struct download huge = {.size = 96 * MIB, .slice = 128 * KIB};
    int64_t least = INT64_MAX, most = 0;

    start("mem=4M");
    while (store_some(&huge)) {
        most = MAX(most, counter("used_bytes"));
        if (counter("evictions"))
            least = MIN(least, counter("used_bytes"));
    }
    assert_in_range(least, most / 2, most);
}

TEST(a_forged_slice_evicts_nothing_of_another_owner)
{
    struct download download = {.size = 2 * MIB, .slice = 128 * KIB, .levels = ""};
    struct ucfs_attr owner = {.uid = 1000};

    start("mem=4M");
    while (download.at < download.slice)
        store_some(&download);
    remount("mem=4M");
    assert_int_equal(ucfs_setattr(VOLUME, look_up(UCFS_ROOT, "cache") + 1, UCFS_SET_UID, &owner),
                     0);
    put_objects(0, 200, 100000);
    while (store_some(&download))
        continue;
    for (unsigned n = 200; is_cached(&download, 0); n++)
        put_object(n, 100000);
    assert_int_equal(count_slices(&download), 15);
}
