/* Apache's empty directories go when room is needed, and no others do. */
#include "fixture.h"

#define HASH_LENGTH 22
#define APACHE_UID 33
#define OBJECTS 30000 /* whose directories alone would overfill the volume */

struct layout {
    unsigned levels, length;
    bool varies;
};

static const struct layout usual = {2, 2, false};
static struct random dice;

static int make_as(uint32_t uid, uint64_t parent, const char *name, uint32_t mode, uint64_t *ino)
{
    struct ucfs_attr attr;
    int err = ucfs_lookup(VOLUME, parent, name, &attr);

    if (err)
        err =
            ucfs_create(VOLUME, parent, name, mode, NULL, &(struct ucfs_caller){.uid = uid}, &attr);
    *ino = err ? 0 : attr.ino;
    return err;
}

/* Makes the directories for a new hash, and swaps the reference in *directory for the last one. */
static int descend(uint64_t *directory, const struct layout *layout, char rest[HASH_LENGTH + 1])
{
    static const char alphabet[] =
        "ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789_@";
    int err = 0;

    for (unsigned level = 0; !err && level <= layout->levels; level++) {
        unsigned length =
            level < layout->levels ? layout->length : HASH_LENGTH - level * layout->length;
        uint64_t parent = *directory;

        for (unsigned i = 0; i < length; i++)
            rest[i] = alphabet[random_below(&dice, 64)];
        rest[length] = '\0';
        if (level == layout->levels)
            break;
        err = make_as(APACHE_UID, parent, rest, S_IFDIR | 0700, directory);
        ucfs_forget(VOLUME, parent, 1);
    }
    return err;
}

/* The least that is recognised: the format, a status, and a URL of one byte. */
static const uint8_t header[121] = {[0] = 6, [4] = 200, [8] = 1, [120] = '/'};

/* As Apache does, but under a `temporary` name of the test's choosing. */
static void store(const struct layout *layout, const char *temporary, bool then_delete)
{
    uint64_t root = look_up(UCFS_ROOT, "apache"), directory = look_up(UCFS_ROOT, "apache");
    char rest[HASH_LENGTH + 1], name[64];
    uint64_t ino;

    assert_int_equal(make_as(APACHE_UID, root, temporary, S_IFREG | 0600, &ino), 0);
    assert_int_equal(ucfs_write(VOLUME, ino, header, sizeof(header), 0), sizeof(header));
    assert_int_equal(descend(&directory, layout, rest), 0);
    if (layout->varies) {
        uint64_t parent = directory;

        snprintf(name, sizeof(name), "%s.header.vary", rest);
        assert_int_equal(make_as(APACHE_UID, parent, name, S_IFDIR | 0700, &directory), 0);
        ucfs_forget(VOLUME, parent, 1);
        assert_int_equal(descend(&directory, layout, rest), 0);
    }
    snprintf(name, sizeof(name), "%s.header", rest);
    assert_int_equal(ucfs_rename(VOLUME, root, temporary, directory, name, 0), 0);
    if (then_delete) /* as htcacheclean without -t */
        assert_int_equal(ucfs_unlink(VOLUME, directory, name), 0);
    ucfs_forget(VOLUME, ino, 1);
    ucfs_forget(VOLUME, directory, 1);
    ucfs_forget(VOLUME, root, 1);
}

static const struct bystander {
    const char *parent, *name; /* the parent is in the root */
    uint32_t uid, mode;
} bystanders[] = {
    {"squid", "0A", 13, 0750},
    {"nginx", "b", APACHE_UID, 0700},
    {"twin", "Xy", APACHE_UID, 0700},
    {"apache", "keep.me", APACHE_UID, 0700},
    {"apache", "backups", APACHE_UID, 0700},
    {"apache", "r", 0, 0700},
    {"apache", "s", APACHE_UID, 0755},
};

static void start_with_bystanders(const char *options)
{
    uint64_t parent, ino;

    start_small(options);
    dice = (struct random){1};
    for (const struct bystander *one = bystanders; one < bystanders + COUNT_OF(bystanders); one++) {
        assert_int_equal(make_as(one->uid, UCFS_ROOT, one->parent, S_IFDIR | 0700, &parent), 0);
        assert_int_equal(make_as(one->uid, parent, one->name, S_IFDIR | one->mode, &ino), 0);
    }
    remount(options);
}

static void assert_bystanders_stay(void)
{
    for (size_t i = 0; i < COUNT_OF(bystanders); i++)
        assert_true(exists(look_up(UCFS_ROOT, bystanders[i].parent), bystanders[i].name));
}

TEST(apache_can_store_for_ever_in_any_layout)
{
    static const struct layout layouts[] = {
        {2, 2, false}, {5, 1, false}, {2, 3, false}, {2, 2, true}};

    for (size_t i = 0; i < 2 * COUNT_OF(layouts); i++) {
        start_with_bystanders("mem=1M");
        for (unsigned n = 0; n < OBJECTS; n++)
            store(&layouts[i / 2], "temporary", i % 2);
        assert_true(counter("directories_reclaimed") > OBJECTS / 2);
        put_objects(0, 100, 20000);
        remount("");
        assert_bystanders_stay();
    }
}

TEST(directories_stay_while_there_is_room)
{
    start_with_bystanders("mem=1M");
    for (unsigned n = 0; n < 1000; n++)
        store(&usual, "aptmpAb3dE6", true);
    pass_seconds(100);
    assert_int_equal(counter("directories_reclaimed"), 0);
}

static void fill_with_directories(const struct layout *layout)
{
    char rest[HASH_LENGTH + 1];
    uint64_t directory;
    int err;

    do {
        directory = look_up(UCFS_ROOT, "apache");
        err = descend(&directory, layout, rest);
        ucfs_forget(VOLUME, directory, 1);
    } while (!err);
    assert_int_equal(err, -ENOSPC);
}

TEST(a_volume_that_holds_only_the_directories_recovers_once_apache_runs)
{
    for (struct layout layout = usual; layout.length <= 3; layout.length++) {
        start_with_bystanders("mem=1M");
        fill_with_directories(&layout);
        remount("mem=1M");
        assert_int_equal(ucfs_put(VOLUME, URL(0), noise(), MIB, 0), -ENOSPC);
        assert_int_equal(counter("directories_reclaimed"), 0);

        store(&layout, "aptmpAb3dE6", false);
        put_object(0, MIB);
        assert_bystanders_stay();
    }
}

TEST(a_users_header_does_not_speak_for_anothers_directories)
{
    uint64_t shared, empty, ino;

    start_small("mem=1M");
    assert_int_equal(make_as(0, UCFS_ROOT, "pub", S_IFDIR | 01777, &shared), 0);
    assert_int_equal(make_as(0, UCFS_ROOT, "tmp", S_IFDIR | 01777, &empty), 0);
    ucfs_forget(VOLUME, empty, 1);
    assert_int_equal(make_as(APACHE_UID, shared, "new", S_IFREG | 0600, &ino), 0);
    assert_int_equal(ucfs_write(VOLUME, ino, header, sizeof(header), 0), sizeof(header));
    assert_int_equal(ucfs_rename(VOLUME, shared, "new", shared, "abcdefghijklmnopqrA.header", 0),
                     0);
    ucfs_forget(VOLUME, ino, 1);
    put_objects(0, 1000, 20000);
    assert_true(exists(UCFS_ROOT, "tmp"));
}

TEST(the_headers_of_an_earlier_mount_show_the_tree_too)
{
    start_with_bystanders("mem=1M");
    for (unsigned n = 0; n < 4000; n++)
        store(&usual, "temporary", n % 10);
    remount("mem=1M");
    put_objects(0, 1000, 20000);
    assert_true(counter("directories_reclaimed") > 4000);
    assert_bystanders_stay();
}

TEST(a_volume_that_does_not_evict_keeps_them)
{
    start_with_bystanders("mem=1M,full=enospc");
    store(&usual, "aptmpAb3dE6", true);
    fill_with_directories(&usual);
    assert_int_equal(counter("directories_reclaimed"), 0);
}
