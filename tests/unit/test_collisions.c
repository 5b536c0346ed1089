/* Two names with one hash, by colliding_hash.c: "~1a" and "~1b", say. */
#include "fixture.h"
#include "store/shadow/shadow.h"

#define SIZE 3000
#define LARGE (200 * KIB)

static void store(uint64_t parent, const char *name, unsigned n, size_t size)
{
    ucfs_forget(VOLUME, make_file(parent, name, bytes_of(n), size), 1);
}

static void assert_holds(uint64_t parent, const char *name, unsigned n, size_t size)
{
    uint64_t ino = look_up(parent, name);

    assert_content(ino, bytes_of(n), size);
    ucfs_forget(VOLUME, ino, 1);
}

static void assert_unreadable(uint64_t ino, uint64_t offset)
{
    uint8_t byte;

    assert_int_equal(ucfs_read(VOLUME, ino, &byte, 1, offset, 0), -EIO);
}

static void start_cold_with(const char *name, size_t size)
{
    start("");
    store(UCFS_ROOT, name, 1, size);
    remount(COLD);
}

TEST(a_get_of_the_other_name_is_a_miss_that_harms_nothing)
{
    static const size_t sizes[] = {0, SIZE, LARGE};
    struct ucfs_object object;

    for (size_t i = 0; i < COUNT_OF(sizes); i++) {
        start_cold_with("~1a", sizes[i]);
        for (int round = 0; round < 4; round++) { /* from the disk to the hot tier */
            assert_int_equal(ucfs_get(VOLUME, "~1b", &object), -ENOENT);
            assert_url_holds("~1a", bytes_of(1), sizes[i]);
        }
    }
}

static void name_filler(char name[32], unsigned n)
{
    snprintf(name, 32, "a file to be looked up %u", n);
}

/* More than the table of pending names holds, and with every inode number modulo 4,096. */
TEST(no_number_of_other_lookups_cancels_the_comparison)
{
    static const unsigned fillers = 40000;
    char name[32];

    start("");
    store(UCFS_ROOT, "~1a", 1, SIZE);
    store(UCFS_ROOT, "~2a", 2, SIZE);
    for (unsigned n = 0; n < fillers; n++) {
        name_filler(name, n);
        store(UCFS_ROOT, name, n, 1);
    }
    remount(COLD);

    uint64_t wrong = look_up(UCFS_ROOT, "~1b");
    uint64_t right = look_up(UCFS_ROOT, "~2a");
    int64_t reads = counter("device_reads");
    for (unsigned n = 0; n < fillers; n++) {
        name_filler(name, n);
        look_up(UCFS_ROOT, name);
    }
    assert_int_equal(counter("device_reads"), reads);
    assert_unreadable(wrong, 0);
    assert_content(right, bytes_of(2), SIZE);
}

TEST(once_the_table_is_full_of_wrong_names_a_lookup_compares)
{
    static const unsigned files = SHADOW_LOOKUPS + 5000;
    struct ucfs_attr attr;
    unsigned found = 0;
    char name[32];

    start("");
    for (unsigned n = 0; n < files; n++) {
        snprintf(name, sizeof(name), "~%ua", n);
        store(UCFS_ROOT, name, n, 1);
    }
    remount(COLD);
    for (unsigned n = 0; n < files; n++) {
        snprintf(name, sizeof(name), "~%ub", n);
        found += ucfs_lookup(VOLUME, UCFS_ROOT, name, &attr) == 0;
    }
    assert_int_equal(found, SHADOW_LOOKUPS);
}

TEST(a_lookup_of_the_right_name_does_not_cancel_it)
{
    start_cold_with("~1a", LARGE);

    uint64_t wrong = look_up(UCFS_ROOT, "~1b");
    look_up(UCFS_ROOT, "~1a");
    assert_unreadable(wrong, LARGE - 1);
}

TEST(a_reference_that_was_given_back_leaves_no_doubt)
{
    start_cold_with("~1a", SIZE);
    ucfs_forget(VOLUME, look_up(UCFS_ROOT, "~1b"), 1);
    assert_holds(UCFS_ROOT, "~1a", 1, SIZE);
}

/* No read need follow: a caller with a cache may have the content, or there is none. */
TEST(a_held_or_empty_file_is_compared_at_the_lookup)
{
    start_cold_with("~1a", SIZE);

    uint64_t held = look_up(UCFS_ROOT, "~1a");
    assert_false(exists(UCFS_ROOT, "~1b"));
    assert_content(held, bytes_of(1), SIZE);

    start_cold_with("~1a", 0);
    assert_false(exists(UCFS_ROOT, "~1b"));
    assert_true(exists(UCFS_ROOT, "~1a"));
}

TEST(a_rename_does_not_give_the_bytes_a_third_name)
{
    start_cold_with("~1a", SIZE);
    assert_int_equal(ucfs_rename(VOLUME, UCFS_ROOT, "~1b", UCFS_ROOT, "c", 0), -ENOENT);
    assert_int_equal(ucfs_rename(VOLUME, UCFS_ROOT, "~1a", UCFS_ROOT, "~1b", 0), 0);
    assert_false(exists(UCFS_ROOT, "~1a"));
    assert_holds(UCFS_ROOT, "~1b", 1, SIZE);
}

TEST(storing_the_other_name_takes_the_place_of_the_first)
{
    struct ucfs_object object;

    for (int way = 0; way < 6; way++) {
        start_cold_with("~1a", SIZE);
        if (way % 2)
            assert_holds(UCFS_ROOT, "~1a", 1, SIZE);
        if (way / 2 == 0) {
            assert_int_equal(ucfs_put(VOLUME, "~1b", bytes_of(2), SIZE, 0), 0);
        } else if (way / 2 == 1) {
            store(UCFS_ROOT, "~1b", 2, SIZE);
        } else {
            store(UCFS_ROOT, "temporary", 2, SIZE);
            assert_int_equal(ucfs_rename(VOLUME, UCFS_ROOT, "temporary", UCFS_ROOT, "~1b", 0), 0);
        }
        remount(COLD);
        assert_int_equal(ucfs_get(VOLUME, "~1a", &object), -ENOENT);
        assert_holds(UCFS_ROOT, "~1b", 2, SIZE);
        assert_int_equal(counter("objects"), 1);
    }
}

TEST(a_pinned_file_is_never_taken_for_the_other_name)
{
    start_cold_with("~1a", SIZE);
    assert_int_equal(set_xattr(look_up(UCFS_ROOT, "~1a"), "user.ucfs.pin", "1"), 0);
    remount(COLD);
    assert_int_equal(ucfs_delete(VOLUME, "~1b"), -ENOENT);
    remount(COLD);
    assert_int_equal(ucfs_put(VOLUME, "~1b", "", 0, 0), -ENOSPC);
    remount(COLD);
    assert_false(exists(UCFS_ROOT, "~1b"));
    assert_holds(UCFS_ROOT, "~1a", 1, SIZE);
}

static void assert_only_directory(const char *name, const char *other)
{
    struct ucfs_attr attr;

    assert_false(exists(UCFS_ROOT, other));
    assert_int_equal(ucfs_rmdir(VOLUME, UCFS_ROOT, other), -ENOENT);
    assert_int_equal(ucfs_rename(VOLUME, UCFS_ROOT, other, UCFS_ROOT, "c", 0), -ENOENT);
    assert_int_equal(ucfs_create(VOLUME, UCFS_ROOT, other, S_IFDIR, NULL, NULL, &attr), -ENOSPC);
    assert_true(exists(UCFS_ROOT, name));
}

/* The names of two bytes are in RAM, and the others in the catalog. */
TEST(a_directory_answers_to_its_own_name_alone)
{
    static const char *const pairs[][2] = {{"~a", "~b"}, {"~longer-a", "~longer-b"}};

    for (size_t i = 0; i < COUNT_OF(pairs); i++) {
        start("");
        make(UCFS_ROOT, "xy", S_IFDIR | 0755);
        remount("");
        assert_int_equal(ucfs_rename(VOLUME, UCFS_ROOT, "xy", UCFS_ROOT, pairs[i][0], 0), 0);
        assert_only_directory(pairs[i][0], pairs[i][1]);
        sync_volume();
        cut_power_and_reopen(""); /* from the journal */
        assert_only_directory(pairs[i][0], pairs[i][1]);
        remount(""); /* from the snapshot */
        assert_only_directory(pairs[i][0], pairs[i][1]);
    }
}

TEST(a_directory_keeps_its_count_and_its_name_past_65535_entries)
{
    static const unsigned files = UINT16_MAX + 10;
    char name[16];

    start("");
    uint64_t directory = make(UCFS_ROOT, "~a", S_IFDIR | 0755);
    for (unsigned n = 0; n < files; n++) {
        snprintf(name, sizeof(name), "%u", n);
        store(directory, name, n, 0);
    }
    remount("");
    for (unsigned n = 0; n < files; n++) {
        assert_int_equal(ucfs_rmdir(VOLUME, UCFS_ROOT, "~b"), -ENOENT);
        snprintf(name, sizeof(name), "%u", n);
        if (n % 5000 == 0 || n == 10)
            assert_int_equal(ucfs_rmdir(VOLUME, UCFS_ROOT, "~a"), -ENOTEMPTY);
        assert_int_equal(ucfs_unlink(VOLUME, directory, name), 0);
    }
    assert_int_equal(ucfs_rmdir(VOLUME, UCFS_ROOT, "~a"), 0);
}

TEST(a_directory_is_compared_even_if_the_snapshot_is_damaged)
{
    struct saved_state saved = {0};

    start("");
    make(UCFS_ROOT, "~longer-a", S_IFDIR | 0755);
    remount("");
    machine_save_state(machine, &saved);
    for (uint8_t *name; (name = memmem(saved.data, saved.size, "~longer-a", 9));)
        *name = '?';
    machine_restore_state(machine, &saved);
    free(saved.data);
    assert_false(exists(UCFS_ROOT, "~longer-b"));
    assert_true(exists(UCFS_ROOT, "~longer-a"));
    assert_true(counter("snapshot_errors") > 0);
}
