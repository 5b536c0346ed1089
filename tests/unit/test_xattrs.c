/* Extended attributes: users' own, and the user.ucfs.* controls. */
#include <sys/xattr.h>

#include "fixture.h"

static uint64_t start_with_file(void)
{
    start("");
    return make_file(UCFS_ROOT, "file", "x", 1);
}

TEST(attributes_behave_as_in_xattr_7)
{
    uint64_t ino = start_with_file();
    char buffer[64];

    assert_int_equal(ucfs_getxattr(VOLUME, ino, "user.a", buffer, sizeof(buffer)), -ENODATA);
    assert_int_equal(ucfs_removexattr(VOLUME, ino, "user.a"), -ENODATA);
    assert_int_equal(ucfs_setxattr(VOLUME, ino, "user.a", "1", 1, XATTR_REPLACE, NULL), -ENODATA);
    assert_int_equal(ucfs_setxattr(VOLUME, ino, "user.a", "1", 1, XATTR_CREATE, NULL), 0);
    assert_int_equal(ucfs_setxattr(VOLUME, ino, "user.a", "2", 1, XATTR_CREATE, NULL), -EEXIST);
    assert_int_equal(ucfs_setxattr(VOLUME, ino, "user.a", "three", 5, XATTR_REPLACE, NULL), 0);
    assert_int_equal(set_xattr(ino, "user.empty", ""), 0);
    remount("");

    ino = look_up(UCFS_ROOT, "file");
    assert_xattr(ino, "user.a", "three");
    assert_xattr(ino, "user.empty", "");
    assert_int_equal(ucfs_getxattr(VOLUME, ino, "user.a", NULL, 0), 5);
    assert_int_equal(ucfs_getxattr(VOLUME, ino, "user.a", buffer, 4), -ERANGE);
    assert_int_equal(ucfs_listxattr(VOLUME, ino, NULL, 0), sizeof("user.a\0user.empty"));
    assert_int_equal(ucfs_listxattr(VOLUME, ino, buffer, 8), -ERANGE);
    assert_int_equal(ucfs_removexattr(VOLUME, ino, "user.a"), 0);
    assert_int_equal(ucfs_listxattr(VOLUME, ino, buffer, sizeof(buffer)), sizeof("user.empty"));
    assert_string_equal(buffer, "user.empty");
}

TEST(names_and_values_past_the_limits_are_refused)
{
    uint64_t ino = start_with_file();
    char name[257] = "user.";

    assert_int_equal(set_xattr(ino, "trusted.a", "1"), -EOPNOTSUPP);
    memset(name + 5, 'n', 251);
    assert_int_equal(set_xattr(ino, name, "1"), -ERANGE);
    name[255] = 0;
    assert_int_equal(set_xattr(ino, name, "1"), 0);
    assert_true(ucfs_setxattr(VOLUME, ino, name, noise(), 64 * KIB + 1, 0, NULL) < 0);
    assert_xattr(ino, name, "1");
}

TEST(a_file_full_of_attributes_still_commits)
{
    char name[32], value[1000];
    unsigned count = 0;
    int err;

    start_small("");
    uint64_t ino = make_file(UCFS_ROOT, "file", noise(), MIB);
    do {
        snprintf(name, sizeof(name), "user.%u", count);
        err = ucfs_setxattr(VOLUME, ino, name, bytes_of(count), sizeof(value), 0, NULL);
    } while (!err && ++count < 1000);
    assert_int_equal(err, -ENOSPC);
    close_volume();
    machine_delete_state(machine);
    open_volume("");

    ino = look_up(UCFS_ROOT, "file");
    assert_true(count >= 4);
    while (count--) {
        snprintf(name, sizeof(name), "user.%u", count);
        assert_int_equal(ucfs_getxattr(VOLUME, ino, name, value, sizeof(value)), sizeof(value));
        assert_memory_equal(value, bytes_of(count), sizeof(value));
    }
}

TEST(controls_refuse_nonsense)
{
    uint64_t ino = start_with_file();

    assert_int_equal(set_xattr(ino, "user.ucfs.pin", "yes please"), -EINVAL);
    assert_int_equal(set_xattr(ino, "user.ucfs.nomem", "2"), -EINVAL);
    assert_int_equal(set_xattr(ino, "user.ucfs.collocate", "http://absent.test/"), -ENOENT);
    assert_true(set_xattr(ino, "user.ucfs.clusters", "1") < 0);
    assert_true(set_xattr(UCFS_ROOT, "user.ucfs.stats", "{}") < 0);
    assert_true(set_xattr(ino, "user.ucfs.pinned", "1") < 0);
    assert_int_equal(counter("hints"), 0);
}

TEST(computed_attributes_are_not_listed)
{
    start("");
    put_object(1, 100);
    sync_volume();
    assert_int_equal(ucfs_listxattr(VOLUME, ino_of_object(1), NULL, 0), 0);
    assert_int_equal(ucfs_listxattr(VOLUME, UCFS_ROOT, NULL, 0), 0);
    assert_true(ucfs_getxattr(VOLUME, UCFS_ROOT, "user.ucfs.stats", NULL, 0) > 0);
}

TEST(a_url_can_be_set)
{
    uint64_t ino = start_with_file();

    assert_int_equal(set_xattr(ino, "user.ucfs.url", "http://a.test/b"), 0);
    remount("");
    assert_xattr(look_up(UCFS_ROOT, "file"), "user.ucfs.url", "http://a.test/b");
}

TEST(new_children_inherit_a_directorys_pin)
{
    start("");
    uint64_t dir = make(UCFS_ROOT, "dir", S_IFDIR | 0755), older = make_file(dir, "older", "x", 1);

    assert_int_equal(set_xattr(dir, "user.ucfs.pin", "1"), 0);
    assert_xattr(make_file(make(dir, "sub", S_IFDIR | 0755), "new", "x", 1), "user.ucfs.pin", "1");
    assert_int_equal(ucfs_getxattr(VOLUME, older, "user.ucfs.pin", NULL, 0), -ENODATA);
}

TEST(a_hint_names_its_targets_by_url_path_or_name)
{
    start("");
    put_object(1, 100);
    uint64_t dir = make(UCFS_ROOT, "dir", S_IFDIR | 0755), part = make_file(dir, "part", "x", 1);
    make_file(dir, "sibling", "x", 1);
    make_file(make(dir, "sub", S_IFDIR | 0755), "deep", "x", 1);

    assert_int_equal(set_xattr(part, "user.ucfs.collocate", URL(1)), 0);
    assert_int_equal(set_xattr(part, "user.ucfs.collocate", "sibling\n/dir/sub/deep\n"), 0);
    assert_int_equal(counter("hints"), 3);
    assert_int_equal(set_xattr(part, "user.ucfs.collocate", "deep"), -ENOENT);
}

TEST(a_hint_needs_the_right_to_read_its_target)
{
    const struct ucfs_caller stranger = {.uid = 1000, .gid = 1000};
    uint64_t part = start_with_file();

    make(UCFS_ROOT, "secret", S_IFREG | 0600);
    make(make(UCFS_ROOT, "private", S_IFDIR | 0700), "page", S_IFREG | 0644);
    make(UCFS_ROOT, "public", S_IFREG | 0644);
    assert_true(ucfs_setxattr(VOLUME, part, "user.ucfs.collocate", "secret", 6, 0, &stranger) < 0);
    assert_true(
        ucfs_setxattr(VOLUME, part, "user.ucfs.collocate", "/private/page", 13, 0, &stranger) < 0);
    assert_int_equal(counter("hints"), 0);
    assert_int_equal(ucfs_setxattr(VOLUME, part, "user.ucfs.collocate", "public", 6, 0, &stranger),
                     0);
}
