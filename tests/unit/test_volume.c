/* Formatting, opening and options, on real image files. */
#include <fcntl.h>
#include <unistd.h>

#include "fixture.h"

static const struct ucfs_format_options small_image = {.image_size = 4 * MIB};
static struct ucfs_error error;

static void assert_refused(int result, int err, const char *words)
{
    assert_int_equal(result, err);
    if (!strstr(error.message, words))
        fail_msg("\"%s\" is not in \"%s\"", words, error.message);
}

static const char *make_image(const char *name)
{
    const char *path = scratch_path(name);

    assert_int_equal(ucfs_format(&path, 1, &small_image, &error), 0);
    return path;
}

static int open_image(const char *devices, const char *more, struct ucfs **volume)
{
    char options[256];

    snprintf(options, sizeof(options), "state=%s,%s", scratch_path("state"), more);
    return ucfs_open(devices, options, NULL, volume, &error);
}

TEST(bad_options_are_refused_by_name)
{
    static const char *const bad[] = {
        "nonsense",     "mem",        "mem=",         "mem=1K",        "mem=lots",
        "mem=99999P",   "commit=-1",  "commit=0",     "commit=1.5",    "commit=99999999999999",
        "full=maybe",   "evict_at=0", "evict_at=101", "evict=random",  "layout=",
        "grouping=no?", "state=",     "degraded=1",   "once_ttl=soon",
    };

    for (size_t i = 0; i < COUNT_OF(bad); i++) {
        char name[32] = "";

        memcpy(name, bad[i], strcspn(bad[i], "="));
        assert_refused(ucfs_check_options(bad[i], &error), -EINVAL, name);
        assert_int_equal(ucfs_check_options(bad[i], NULL), -EINVAL);
    }
}

TEST(every_documented_option_is_accepted)
{
    assert_int_equal(ucfs_check_options(NULL, &error), 0);
    assert_int_equal(ucfs_check_options("", &error), 0);
    assert_int_equal(
        ucfs_check_options("mem=1M,state=/x,commit=1,full=enospc,full=evict,evict_at=70,evict=lfu,"
                           "evict=s3fifo,once_ttl=0,object_ttl=60,cluster_ttl=60,layout=write,"
                           "layout=access,layout=cyclic,grouping=off,prefetch=off,tiers=off,"
                           "lazy_reads=off,warm=on,degraded,ro,rw",
                           &error),
        0);
}

TEST(a_refused_format_creates_nothing)
{
    const char *path = scratch_path("image");
    char label[UCFS_LABEL_MAX + 2] = "";
    const struct ucfs_format_options bad[] = {
        {.image_size = MIB},
        {.image_size = 4 * MIB, .cluster_size = MIB},
        {.image_size = 4 * MIB, .cluster_size = 16 * KIB},
        {.image_size = 4 * MIB, .cluster_size = 48 * KIB},
        {.image_size = 4 * MIB, .label = label},
        {.image_size = 0},
    };

    memset(label, 'l', UCFS_LABEL_MAX + 1);
    for (size_t i = 0; i < COUNT_OF(bad); i++) {
        error.message[0] = 0;
        assert_true(ucfs_format(&path, 1, &bad[i], &error) < 0);
        assert_true(error.message[0]);
        assert_int_equal(access(path, F_OK), -1);
    }
    assert_int_equal(ucfs_format(&path, 0, &small_image, &error), -EINVAL);
    assert_true(ucfs_format((const char *[]){path, path}, 2, &small_image, &error) < 0);
}

TEST(formatting_again_takes_force_and_leaves_nothing_of_the_old)
{
    static const uint8_t uuid[16] = {1};
    struct ucfs_format_options forced = {.image_size = 4 * MIB, .uuid = uuid, .force = true};
    const char *path = make_image("image");
    struct ucfs_object object;
    struct ucfs *volume;

    assert_refused(ucfs_format(&path, 1, &small_image, &error), -EEXIST, path);
    for (int round = 0; round < 2; round++) { /* the same UUID, and the same state directory */
        assert_int_equal(ucfs_format(&path, 1, &forced, &error), 0);
        assert_int_equal(open_image(path, "rw", &volume), 0);
        assert_int_equal(ucfs_head(volume, URL(1), &object), -ENOENT);
        assert_int_equal(ucfs_put(volume, URL(1), "x", 1, 0), 0);
        assert_int_equal(ucfs_close(volume), 0);
    }
}

TEST(a_volume_in_use_is_neither_opened_nor_formatted)
{
    const char *path = make_image("image");
    struct ucfs *volume, *second;

    assert_int_equal(open_image(path, "rw", &volume), 0);
    assert_refused(open_image(path, "rw", &second), -EBUSY, path);
    assert_refused(ucfs_format(&path, 1, &(struct ucfs_format_options){.force = true}, &error),
                   -EBUSY, path);
    assert_null(ucfs_yield_device(volume));
    assert_int_equal(ucfs_close(volume), 0);
    assert_int_equal(ucfs_wait_closed(path), 0);
}

TEST(open_says_what_is_wrong_with_a_device)
{
    const char *path = scratch_path("image");
    struct ucfs *volume;

    assert_refused(open_image(path, "rw", &volume), -ENOENT, path);
    assert_int_equal(close(creat(path, 0600)), 0);
    assert_int_equal(truncate(path, 4 * MIB), 0);
    assert_refused(open_image(path, "rw", &volume), -ENODATA, "mkfs.ucfs");
    make_image("image");
    assert_int_equal(truncate(path, 3 * MIB), 0);
    assert_refused(open_image(path, "rw", &volume), -EBADMSG, "too small");
}

TEST(devices_may_come_in_any_order_and_hold_colons)
{
    const char *paths[] = {scratch_path("pci-0:1"), scratch_path("pci-0:2")};
    const char *foreign = make_image("foreign");
    struct ucfs_object object;
    struct ucfs *volume;
    char devices[256];

    assert_int_equal(ucfs_format(paths, 2, &small_image, &error), 0);
    for (int first = 0; first < 2; first++) {
        snprintf(devices, sizeof(devices), "%s:%s", paths[first], paths[!first]);
        assert_int_equal(open_image(devices, "rw", &volume), 0);
        assert_int_equal(ucfs_head(volume, URL(1), &object), first ? 0 : -ENOENT);
        assert_int_equal(ucfs_put(volume, URL(1), "x", 1, 0), 0);
        assert_int_equal(ucfs_close(volume), 0);
    }
    snprintf(devices, sizeof(devices), "%s:%s", paths[0], foreign);
    assert_refused(open_image(devices, "degraded", &volume), -EINVAL, foreign);
    assert_refused(open_image(paths[0], "rw", &volume), -ENXIO, "degraded");
}

TEST(a_read_only_volume_refuses_changes_and_writes_nothing)
{
    struct ucfs_attr attr = {0};

    start("");
    put_object(1, 100);
    make_file(UCFS_ROOT, "file", "x", 1);
    sync_volume();
    cut_power_and_reopen("ro");

    uint64_t ino = look_up(UCFS_ROOT, "file");
    assert_object(1, 100);
    assert_int_equal(ucfs_put(VOLUME, URL(2), "x", 1, 0), -EROFS);
    assert_int_equal(ucfs_delete(VOLUME, URL(1)), -EROFS);
    assert_int_equal(ucfs_write(VOLUME, ino, "y", 1, 0), -EROFS);
    assert_int_equal(ucfs_setattr(VOLUME, ino, UCFS_SET_UID, &attr), -EROFS);
    assert_int_equal(set_xattr(ino, "user.a", "1"), -EROFS);
    assert_int_equal(ucfs_rename(VOLUME, UCFS_ROOT, "file", UCFS_ROOT, "other", 0), -EROFS);
    pass_seconds(60);
    sync_volume();
    assert_int_equal(counter("device_writes"), 0);
}

TEST(space_and_counters_tell_the_truth)
{
    struct ucfs_space empty, used;

    start("");
    ucfs_space(VOLUME, &empty);
    put_objects(0, 100, 50000);
    sync_volume();
    assert_object(1, 50000);
    ucfs_space(VOLUME, &used);

    assert_in_range(empty.total_bytes, 24 * MIB, 32 * MIB);
    assert_in_range(empty.free_bytes - used.free_bytes, 5000000, 5600000);
    assert_int_equal(counter("creates"), 100);
    assert_int_equal(counter("bytes_stored"), 5000000);
    assert_int_equal(counter("bytes_served"), 50000);
    assert_in_range(counter("device_bytes_written"), 5000000, 6000000);
    assert_int_equal(ucfs_counter(VOLUME, "nonsense"), -ENOENT);
}
