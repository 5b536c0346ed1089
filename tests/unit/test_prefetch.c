/* Prefetching goes on only where it pays. */
#include "downloads.h"

#define SIZE 4000
#define PARTS 8

struct name {
    char text[64];
};

/* A site's parts are in a directory for each page. A CDN's names say nothing. */
static struct name name_of(bool on_cdn, unsigned page, unsigned part)
{
    struct name name;

    if (on_cdn)
        snprintf(name.text, sizeof(name.text), "http://cdn.test/%08x",
                 (page * PARTS + part) * 2654435761u);
    else
        snprintf(name.text, sizeof(name.text), "http://site.test/%u/%u", page, part);
    return name;
}

static void put_pages(bool on_cdn, unsigned first, unsigned end)
{
    for (unsigned page = first; page < end; page++)
        for (unsigned part = 0; part < PARTS; part++)
            assert_int_equal(
                ucfs_put(VOLUME, name_of(on_cdn, page, part).text, bytes_of(page + part), SIZE, 0),
                0);
    sync_volume();
}

static void visit(bool on_cdn, unsigned page)
{
    for (unsigned part = 0; part < PARTS; part++)
        assert_url_holds(name_of(on_cdn, page, part).text, bytes_of(page + part), SIZE);
}

struct cost {
    int64_t reads, bytes;
};

/* For each visit, to pages in no order. */
static struct cost visit_pages(bool on_cdn, unsigned first, unsigned count, unsigned visits)
{
    struct cost before = {counter("device_reads"), counter("device_bytes_read")};

    for (unsigned i = 0; i < visits; i++)
        visit(on_cdn, first + i * 397 % count);
    return (struct cost){(counter("device_reads") - before.reads) / visits,
                         (counter("device_bytes_read") - before.bytes) / visits};
}

TEST(prefetching_stops_where_it_does_not_pay_and_starts_again_where_it_does)
{
    build_machine(1, 256 * MIB, MIB);
    open_volume("mem=64M");
    put_pages(true, 0, 2000);
    put_pages(false, 0, 2000);
    remount("mem=2M," COLD);
    visit_pages(true, 0, 1000, 200);
    assert_in_range(visit_pages(true, 1000, 1000, 200).bytes, PARTS * SIZE, PARTS * 9 * KIB);

    visit_pages(false, 0, 1000, 1000);
    assert_in_range(visit_pages(false, 1000, 1000, 200).reads, 0, 1);
}

TEST(a_host_whose_urls_say_nothing_is_no_longer_grouped_and_others_still_are)
{
    build_machine(1, 256 * MIB, MIB);
    open_volume("mem=4M");
    put_pages(true, 0, 1500);
    put_pages(false, 0, 1000);
    remount("mem=4M," COLD);
    visit_pages(true, 0, 1500, 10);
    put_pages(true, 2000, 2500);
    put_pages(false, 2000, 2500);

    remount("mem=4M," COLD);
    assert_in_range(visit_pages(false, 2000, 500, 10).reads, 0, 1);
    assert_in_range(visit_pages(true, 2000, 500, 10).bytes, PARTS * SIZE, PARTS * 32 * KIB);
    assert_true(visit_pages(true, 0, 1500, 10).bytes > (int64_t)(PARTS * 64 * KIB));
}

/* There are 2,048 entries for hosts. */
TEST(more_hosts_than_are_judged_keep_their_groups)
{
    char url[64];

    build_machine(1, 256 * MIB, MIB);
    open_volume("mem=2M");
    for (unsigned round = 0; round < 2; round++) {
        for (unsigned n = 0; n < 3000 * 4; n++) {
            snprintf(url, sizeof(url), "http://site%u.test/%u/%u", n / 4, round, n % 4);
            assert_int_equal(ucfs_put(VOLUME, url, bytes_of(n), SIZE, 0), 0);
        }
        sync_volume();

        int64_t before = counter("device_reads");
        for (unsigned n = 0; n < 3000 * 4; n++) {
            snprintf(url, sizeof(url), "http://site%u.test/%u/%u", n / 4, round, n % 4);
            assert_url_holds(url, bytes_of(n), SIZE);
        }
        assert_in_range(counter("device_reads") - before, 2000, 3300);
    }
}

/* Leaves one object at each end of every cluster, and has them cleaned. */
static uint64_t bytes_for_each_cleaning(void)
{
    const unsigned per_cluster = 32, clusters = 48;

    put_objects(0, per_cluster * clusters, 32600);
    sync_volume();
    for (unsigned n = 0; n < 200; n++)
        assert_object(n * 37 % (per_cluster * clusters), 32600);
    for (unsigned n = 0; n < per_cluster * clusters; n++)
        if (n % 16)
            assert_int_equal(ucfs_delete(VOLUME, URL(n)), 0);

    int64_t before = counter("device_bytes_read");
    put_objects(10000, 10600, 32600);
    assert_true(counter("clusters_cleaned") > 5);

    uint64_t bytes = (counter("device_bytes_read") - before) / counter("clusters_cleaned");
    for (unsigned n = 0; n < per_cluster * clusters; n += 16)
        assert_object(n, 32600);
    return bytes;
}

TEST(the_cleaner_skips_dead_parts_only_where_seeks_are_cheap)
{
    build_machine(1, 80 * MIB, MIB);
    open_volume("mem=2M");
    watch_flash();
    assert_in_range(bytes_for_each_cleaning(), 64 * KIB, 320 * KIB);

    build_machine(1, 80 * MIB, MIB);
    open_volume("mem=2M");
    watch_spinning_disk();
    assert_in_range(bytes_for_each_cleaning(), 500 * KIB, MIB);
}
