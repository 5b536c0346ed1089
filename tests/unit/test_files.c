/* Files and directories by inode. */
#include <fcntl.h>

#include "fixture.h"

#define FILE_MODE (S_IFREG | 0644)
#define DIR_MODE (S_IFDIR | 0755)

static int try_make(uint64_t parent, const char *name, uint32_t mode, const char *target)
{
    struct ucfs_attr attr;

    return ucfs_create(VOLUME, parent, name, mode, target, &(struct ucfs_caller){0}, &attr);
}

TEST(create_refuses_what_posix_refuses)
{
    char name[UCFS_NAME_MAX + 2] = "";

    start("");
    uint64_t file = make(UCFS_ROOT, "file", FILE_MODE), dir = make(UCFS_ROOT, "dir", DIR_MODE);

    assert_int_equal(try_make(UCFS_ROOT, "file", DIR_MODE, NULL), -EEXIST);
    assert_int_equal(try_make(file, "child", FILE_MODE, NULL), -ENOTDIR);
    assert_int_equal(try_make(UCFS_ROOT, "null", S_IFCHR | 0666, NULL), -EPERM);
    assert_int_equal(try_make(UCFS_ROOT, "disk", S_IFBLK | 0666, NULL), -EPERM);
    assert_int_equal(try_make(UCFS_ROOT, "a/b", FILE_MODE, NULL), -EINVAL);
    assert_true(try_make(UCFS_ROOT, "", FILE_MODE, NULL) < 0);
    assert_true(try_make(UCFS_ROOT, ".", FILE_MODE, NULL) < 0);
    assert_true(try_make(UCFS_ROOT, "..", DIR_MODE, NULL) < 0);
    assert_true(try_make(UCFS_ROOT, "link", S_IFLNK | 0777, NULL) < 0);

    memset(name, 'n', UCFS_NAME_MAX + 1);
    assert_int_equal(try_make(UCFS_ROOT, name, FILE_MODE, NULL), -ENAMETOOLONG);
    name[UCFS_NAME_MAX] = 0;
    assert_int_equal(try_make(UCFS_ROOT, name, FILE_MODE, NULL), 0);

    assert_int_equal(ucfs_rmdir(VOLUME, UCFS_ROOT, "dir"), 0);
    assert_int_equal(try_make(dir, "orphan", FILE_MODE, NULL), -ENOENT);
}

TEST(an_unused_inode_number_is_stale)
{
    static const uint64_t numbers[] = {0, 999, 1ULL << 32, (1ULL << 32) + UCFS_ROOT, UINT64_MAX};
    struct ucfs_attr attr = {0};
    char byte;

    start("");
    for (size_t i = 0; i < sizeof(numbers) / sizeof(*numbers); i++) {
        uint64_t ino = numbers[i];

        assert_int_equal(ucfs_stat(VOLUME, ino, &attr), -ESTALE);
        assert_int_equal(ucfs_setattr(VOLUME, ino, UCFS_SET_UID, &attr), -ESTALE);
        assert_int_equal(ucfs_lookup(VOLUME, ino, "x", &attr), -ESTALE);
        assert_int_equal(try_make(ino, "x", FILE_MODE, NULL), -ESTALE);
        assert_int_equal(ucfs_read(VOLUME, ino, &byte, 1, 0, 0), -ESTALE);
        assert_int_equal(ucfs_write(VOLUME, ino, "x", 1, 0), -ESTALE);
        assert_int_equal(set_xattr(ino, "user.x", "x"), -ESTALE);
        ucfs_forget(VOLUME, ino, 1);
    }
}

TEST(every_kind_of_file_keeps_its_inode_and_attributes)
{
    static const uint32_t types[] = {S_IFREG, S_IFDIR, S_IFIFO, S_IFSOCK};
    static const char *const names[] = {"file", "dir", "fifo", "socket"};
    const struct ucfs_attr wanted = {
        .uid = 4000000000, .gid = 13, .atime = {-1, 1}, .mtime = {1LL << 33, 999999999}};
    uint64_t inos[4];

    start("");
    for (int i = 0; i < 4; i++) {
        struct ucfs_attr attr = wanted;

        inos[i] = make(UCFS_ROOT, names[i], types[i] | 0600);
        attr.mode = 07531;
        assert_int_equal(ucfs_setattr(VOLUME, inos[i],
                                      UCFS_SET_MODE | UCFS_SET_UID | UCFS_SET_GID | UCFS_SET_ATIME |
                                          UCFS_SET_MTIME,
                                      &attr),
                         0);
    }
    close_volume();
    machine_delete_state(machine);
    open_volume("");
    for (int i = 0; i < 4; i++) {
        struct ucfs_attr attr = attr_of(look_up(UCFS_ROOT, names[i]));

        assert_int_equal(attr.ino, inos[i]);
        assert_int_equal(attr.mode, types[i] | 07531);
        assert_true(attr.uid == wanted.uid && attr.gid == wanted.gid);
        assert_memory_equal(&attr.atime, &wanted.atime, sizeof(attr.atime));
        assert_memory_equal(&attr.mtime, &wanted.mtime, sizeof(attr.mtime));
    }
}

TEST(changes_move_the_times_that_posix_says)
{
    start("");
    time_t born = machine_time(machine).tv_sec;
    uint64_t dir = make(UCFS_ROOT, "dir", DIR_MODE), file = make_file(dir, "file", "x", 1);
    struct ucfs_attr attr = {.mode = 0600, .atime.tv_nsec = UTIME_NOW};

    pass_seconds(1);
    assert_int_equal(ucfs_write(VOLUME, file, "y", 1, 0), 1);
    pass_seconds(1);
    assert_int_equal(ucfs_setattr(VOLUME, file, UCFS_SET_MODE | UCFS_SET_ATIME, &attr), 0);
    pass_seconds(1);
    assert_content(file, "y", 1);
    assert_int_equal(attr_of(file).mtime.tv_sec, born + 1);
    assert_int_equal(attr_of(file).ctime.tv_sec, born + 2);
    assert_int_equal(attr_of(file).atime.tv_sec, born + 2);
    assert_int_equal(attr_of(dir).mtime.tv_sec, born);
    assert_int_equal(ucfs_unlink(VOLUME, dir, "file"), 0);
    assert_int_equal(attr_of(dir).mtime.tv_sec, born + 3);
}

TEST(a_set_group_id_directory_passes_on_its_group)
{
    struct ucfs_attr attr = {.mode = 02775, .gid = 50};

    start("");
    uint64_t dir = make(UCFS_ROOT, "dir", DIR_MODE);
    assert_int_equal(ucfs_setattr(VOLUME, dir, UCFS_SET_MODE | UCFS_SET_GID, &attr), 0);
    assert_int_equal(attr_of(make(dir, "file", FILE_MODE)).gid, 50);
    assert_int_equal(attr_of(make(dir, "sub", DIR_MODE)).mode, DIR_MODE | S_ISGID);
}

TEST(a_symbolic_link_reads_as_its_target)
{
    char target[4096] = "";

    memset(target, 't', sizeof(target) - 1);
    start("");
    assert_int_equal(try_make(UCFS_ROOT, "link", S_IFLNK | 0777, target), 0);
    remount("");

    uint64_t link = look_up(UCFS_ROOT, "link");
    assert_content(link, target, strlen(target));
    assert_int_equal(ucfs_write(VOLUME, link, "x", 1, 0), -EINVAL);
}

TEST(holes_read_as_zeros_and_take_no_space)
{
    static const char zeros[100];
    const uint64_t far = 5ULL << 30;
    char buffer[100];

    start("");
    uint64_t ino = make_file(UCFS_ROOT, "sparse", "head", 4);
    assert_int_equal(ucfs_write(VOLUME, ino, "tail", 4, far), 4);
    remount("");

    ino = look_up(UCFS_ROOT, "sparse");
    assert_int_equal(attr_of(ino).size, far + 4);
    assert_true(attr_of(ino).stored_bytes < 200 * KIB);
    assert_int_equal(ucfs_read(VOLUME, ino, buffer, sizeof(buffer), far / 2, 0), sizeof(buffer));
    assert_memory_equal(buffer, zeros, sizeof(buffer));
    assert_int_equal(ucfs_read(VOLUME, ino, buffer, sizeof(buffer), far - 2, 0), 6);
    assert_memory_equal(buffer, "\0\0tail", 6);
    assert_int_equal(ucfs_read(VOLUME, ino, buffer, 1, UINT64_MAX, 0), 0);

    truncate_to(ino, 2);
    truncate_to(ino, 4);
    assert_content(ino, "he\0\0", 4);
}

TEST(sizes_past_the_limit_are_refused)
{
    struct ucfs_attr attr = {.size = INT64_MAX};

    start("");
    uint64_t ino = make_file(UCFS_ROOT, "file", "x", 1);
    assert_int_equal(ucfs_write(VOLUME, ino, "xy", 2, INT64_MAX - 1), -EFBIG);
    assert_int_equal(ucfs_write(VOLUME, ino, "xy", 2, UINT64_MAX), -EFBIG);
    assert_int_equal(ucfs_setattr(VOLUME, ino, UCFS_SET_SIZE, &attr), -EFBIG);
    assert_int_equal(ucfs_write(VOLUME, ino, "", 0, 100), 0);
    assert_content(ino, "x", 1);
}

TEST(a_directory_has_no_content)
{
    struct ucfs_attr attr = {0};
    char byte;

    start("");
    assert_int_equal(ucfs_read(VOLUME, UCFS_ROOT, &byte, 1, 0, 0), -EISDIR);
    assert_int_equal(ucfs_write(VOLUME, UCFS_ROOT, "x", 1, 0), -EISDIR);
    assert_int_equal(ucfs_setattr(VOLUME, UCFS_ROOT, UCFS_SET_SIZE, &attr), -EISDIR);
}

TEST(a_range_read_fetches_only_its_part)
{
    char buffer[100];

    start("");
    make_file(UCFS_ROOT, "large", noise(), 4 * MIB);
    remount("warm=off");

    uint64_t ino = look_up(UCFS_ROOT, "large");
    int64_t before = counter("device_bytes_read");
    assert_int_equal(ucfs_read(VOLUME, ino, buffer, 100, 3 * MIB, UCFS_READ_NOWAIT), -EAGAIN);
    assert_int_equal(counter("device_bytes_read"), before);
    assert_int_equal(ucfs_read(VOLUME, ino, buffer, 100, 3 * MIB, 0), 100);
    assert_memory_equal(buffer, noise() + 3 * MIB, 100);
    assert_in_range(counter("device_bytes_read") - before, 1, 2 * CLUSTER_BYTES);
}

TEST(an_unlinked_file_lasts_until_its_last_reference)
{
    struct ucfs_attr attr;

    start("mem=1M");
    uint64_t ino = make_file(UCFS_ROOT, "file", noise(), 2 * MIB);
    look_up(UCFS_ROOT, "file");
    assert_int_equal(ucfs_unlink(VOLUME, UCFS_ROOT, "file"), 0);
    assert_int_equal(attr_of(ino).nlink, 0);
    assert_int_equal(ucfs_write(VOLUME, ino, noise() + 2 * MIB, MIB, 2 * MIB), MIB);

    ucfs_forget(VOLUME, ino, 1);
    put_objects(0, 800, 60000); /* so that any space given up too soon is used again */
    assert_content(ino, noise(), 3 * MIB);

    int64_t used = counter("used_bytes");
    ucfs_forget(VOLUME, ino, 1);
    assert_true(counter("used_bytes") <= used - (int64_t)(3 * MIB) + (int64_t)(64 * KIB));
    assert_int_equal(ucfs_stat(VOLUME, ino, &attr), -ESTALE);
}

TEST(a_crash_frees_unlinked_files)
{
    start("");
    make_file(UCFS_ROOT, "file", noise(), 4 * MIB);
    sync_volume();
    assert_int_equal(ucfs_unlink(VOLUME, UCFS_ROOT, "file"), 0);
    sync_volume();
    cut_power_and_reopen("");
    assert_true(counter("used_bytes") < (int64_t)(2 * MIB));
}

TEST(unlink_and_rmdir_check_the_type)
{
    start("");
    uint64_t dir = make(UCFS_ROOT, "dir", DIR_MODE);
    make(dir, "file", FILE_MODE);
    remount("");

    dir = look_up(UCFS_ROOT, "dir");
    assert_int_equal(ucfs_unlink(VOLUME, UCFS_ROOT, "dir"), -EISDIR);
    assert_int_equal(ucfs_rmdir(VOLUME, UCFS_ROOT, "dir"), -ENOTEMPTY);
    assert_int_equal(ucfs_rmdir(VOLUME, dir, "file"), -ENOTDIR);
    assert_int_equal(ucfs_unlink(VOLUME, dir, "other"), -ENOENT);
    assert_int_equal(ucfs_unlink(VOLUME, dir, "file"), 0);
    assert_int_equal(ucfs_rmdir(VOLUME, UCFS_ROOT, "dir"), 0);
}

TEST(rename_refuses_what_posix_refuses)
{
    const uint64_t root = UCFS_ROOT;

    start("");
    uint64_t dir = make(root, "dir", DIR_MODE), sub = make(dir, "sub", DIR_MODE);
    uint64_t file = make_file(root, "file", "1", 1);
    make(root, "empty", DIR_MODE);
    make(root, "other", FILE_MODE);

    assert_int_equal(ucfs_rename(VOLUME, root, "none", root, "x", 0), -ENOENT);
    assert_int_equal(ucfs_rename(VOLUME, root, "file", root, "empty", 0), -EISDIR);
    assert_int_equal(ucfs_rename(VOLUME, root, "dir", root, "file", 0), -ENOTDIR);
    assert_int_equal(ucfs_rename(VOLUME, root, "empty", root, "dir", 0), -ENOTEMPTY);
    assert_int_equal(ucfs_rename(VOLUME, root, "dir", sub, "loop", 0), -EINVAL);
    assert_int_equal(ucfs_rename(VOLUME, root, "other", file, "x", 0), -ENOTDIR);
    assert_int_equal(ucfs_rename(VOLUME, root, "file", root, "other", UCFS_RENAME_NOREPLACE),
                     -EEXIST);
    assert_int_equal(ucfs_rename(VOLUME, root, "file", root, "other", RENAME_EXCHANGE), -EINVAL);
    assert_int_equal(ucfs_rename(VOLUME, root, "file", root, "file", 0), 0);
    assert_content(look_up(root, "file"), "1", 1);
}

TEST(rename_replaces_a_file_that_is_being_read)
{
    start("");
    uint64_t dir = make(UCFS_ROOT, "dir", DIR_MODE);
    uint64_t old = make_file(dir, "name", "old", 3), new = make_file(UCFS_ROOT, "tmp", "new", 3);

    sync_volume();
    assert_int_equal(ucfs_rename(VOLUME, UCFS_ROOT, "tmp", dir, "name", 0), 0);
    assert_content(old, "old", 3);
    remount("");
    assert_false(exists(UCFS_ROOT, "tmp"));
    assert_int_equal(look_up(look_up(UCFS_ROOT, "dir"), "name"), new);
    assert_content(new, "new", 3);
}

/* ---- Listing ------------------------------------------------------------------------------- */

#define ENTRIES 3000

struct listing {
    unsigned seen[ENTRIES], dots;
    unsigned room; /* for entries in this batch */
    uint64_t cookie;
    bool unlink;
};

static bool note_entry(void *context, const struct ucfs_dirent *entry)
{
    struct listing *listing = context;

    if (entry->name[0] == '.')
        listing->dots++;
    else
        listing->seen[strtoul(entry->name, NULL, 10) % ENTRIES]++;
    if (listing->unlink && entry->name[0] != '.')
        ucfs_unlink(VOLUME, UCFS_ROOT, entry->name);
    listing->cookie = entry->next;
    return --listing->room > 0;
}

static void make_entries(unsigned first, unsigned end)
{
    for (unsigned n = first; n < end; n++) {
        char name[16];

        snprintf(name, sizeof(name), "%u", n);
        ucfs_forget(VOLUME, make_file(UCFS_ROOT, name, bytes_of(n), 500), 1);
    }
}

static void assert_each_listed_once(bool unlink)
{
    struct listing listing = {.unlink = unlink};

    while (listing.room == 0) {
        listing.room = 37;
        assert_int_equal(ucfs_readdir(VOLUME, UCFS_ROOT, listing.cookie, note_entry, &listing), 0);
        pass_seconds(1); /* entries move to the snapshot while the listing goes on */
    }
    assert_int_equal(listing.dots, 2);
    for (unsigned n = 0; n < ENTRIES; n++)
        assert_int_equal(listing.seen[n], 1);
}

TEST(a_listing_resumes_across_commits_and_unlinks)
{
    start("");
    make_entries(0, ENTRIES / 2);
    remount("");
    make_entries(ENTRIES / 2, ENTRIES);
    assert_each_listed_once(false);
    assert_each_listed_once(true);
    assert_int_equal(counter("deletes"), ENTRIES);
}

TEST(lookup_stat_readdir_and_unlink_read_no_cluster)
{
    start("");
    make_entries(0, ENTRIES);
    remount("warm=off");

    struct listing listing = {.room = 2 * ENTRIES, .unlink = true};
    int64_t reads = counter("device_reads");
    assert_int_equal(attr_of(look_up(UCFS_ROOT, "17")).size, 500);
    assert_false(exists(UCFS_ROOT, "absent"));
    assert_int_equal(ucfs_readdir(VOLUME, UCFS_ROOT, 0, note_entry, &listing), 0);
    assert_int_equal(counter("deletes"), ENTRIES);
    assert_int_equal(counter("device_reads"), reads);
}
