#include "fixture.h"

struct machine *machine;
static uint64_t machines_built;

/* ---- The volume ---------------------------------------------------------------------------- */

static void free_machine(void *unused)
{
    (void)unused;
    if (machine)
        machine_free(machine);
    machine = NULL;
}

void build_machine(unsigned disks, uint64_t size, uint32_t cluster_size)
{
    uint64_t sizes[MACHINE_DISKS_MAX + 1] = {0};

    for (unsigned i = 0; i < disks; i++)
        sizes[i] = size;
    if (!machine)
        defer(free_machine, NULL);
    free_machine(NULL);
    machine = machine_new(++machines_built, cluster_size, sizes);
    machine->verbose = getenv("UCFS_TEST_LOG") != NULL;
}

void open_volume(const char *options)
{
    if (machine_open(machine, options) != 0)
        fail_msg("%s", machine->error.message);
}

void start(const char *options)
{
    build_machine(1, 32 * MIB, CLUSTER_BYTES);
    open_volume(options);
}

void start_small(const char *options)
{
    build_machine(1, 4 * MIB, 32 * KIB);
    open_volume(options);
}

void remount(const char *options)
{
    assert_int_equal(machine_close(machine), 0);
    open_volume(options);
}

void cut_power_and_reopen(const char *options)
{
    machine_crash(machine, POWER_CUT);
    open_volume(options);
}

void sync_volume(void)
{
    assert_int_equal(ucfs_sync(VOLUME), 0);
}

void pass_seconds(unsigned seconds)
{
    while (seconds--) {
        machine->now += SECOND;
        volume_run_background(VOLUME);
    }
}

int64_t counter(const char *name)
{
    int64_t value = ucfs_counter(VOLUME, name);

    assert_true(value >= 0);
    return value;
}

/* ---- Objects ------------------------------------------------------------------------------- */

struct url numbered_url(unsigned n)
{
    struct url url;

    snprintf(url.text, sizeof(url.text), "http://host%u.test/object", n);
    return url;
}

const uint8_t *bytes_of(unsigned n)
{
    return noise() + n * (size_t)104729 % (NOISE_BYTES / 2);
}

void put_object(unsigned n, size_t size)
{
    assert_int_equal(ucfs_put(VOLUME, URL(n), bytes_of(n), size, 0), 0);
}

void put_objects(unsigned first, unsigned end, size_t size)
{
    for (unsigned n = first; n < end; n++)
        put_object(n, size);
}

static int try_url(const char *url, const void *data, size_t size)
{
    struct ucfs_object object;
    int err = ucfs_get(VOLUME, url, &object);

    if (err)
        return err;

    bool right = object.size == size && (!size || memcmp(object.data, data, size) == 0);
    ucfs_release(VOLUME, &object);
    if (!right)
        fail_msg("%s has the wrong bytes", url);
    return 0;
}

int try_object(unsigned n, size_t size)
{
    return try_url(URL(n), bytes_of(n), size);
}

void assert_url_holds(const char *url, const void *data, size_t size)
{
    int err = try_url(url, data, size);

    if (err)
        fail_msg("getting %.100s: %s", url, strerror(-err));
}

void assert_object(unsigned n, size_t size)
{
    assert_url_holds(URL(n), bytes_of(n), size);
}

void assert_objects(unsigned first, unsigned end, size_t size)
{
    for (unsigned n = first; n < end; n++)
        assert_object(n, size);
}

unsigned count_present(unsigned first, unsigned end)
{
    struct ucfs_object object;
    unsigned count = 0;

    for (unsigned n = first; n < end; n++)
        count += ucfs_head(VOLUME, URL(n), &object) == 0;
    return count;
}

static bool count_object(void *context, const struct ucfs_dirent *entry)
{
    *(unsigned *)context += strncmp(entry->name, "http", 4) == 0;
    return true;
}

unsigned count_listed(void)
{
    unsigned count = 0;

    assert_int_equal(ucfs_readdir(VOLUME, UCFS_ROOT, 0, count_object, &count), 0);
    return count;
}

int64_t reads_for_objects(unsigned first, unsigned end, size_t size)
{
    int64_t before = counter("device_reads");

    assert_objects(first, end, size);
    return counter("device_reads") - before;
}

/* ---- Files --------------------------------------------------------------------------------- */

uint64_t make(uint64_t parent, const char *name, uint32_t mode)
{
    struct ucfs_attr attr;

    assert_int_equal(ucfs_create(VOLUME, parent, name, mode, NULL, &(struct ucfs_caller){0}, &attr),
                     0);
    return attr.ino;
}

uint64_t make_file(uint64_t parent, const char *name, const void *data, size_t size)
{
    uint64_t ino = make(parent, name, S_IFREG | 0644);

    assert_int_equal(ucfs_write(VOLUME, ino, data, size, 0), size);
    return ino;
}

uint64_t look_up(uint64_t parent, const char *name)
{
    struct ucfs_attr attr;

    assert_int_equal(ucfs_lookup(VOLUME, parent, name, &attr), 0);
    return attr.ino;
}

static uint64_t look_up_object(unsigned n)
{
    char name[UCFS_NAME_MAX + 1];

    assert_true(ucfs_url_to_name(URL(n), name) > 0);
    return look_up(UCFS_ROOT, name);
}

uint64_t ino_of_object(unsigned n)
{
    uint64_t ino = look_up_object(n);

    ucfs_forget(VOLUME, ino, 1);
    return ino;
}

bool exists(uint64_t parent, const char *name)
{
    struct ucfs_attr attr;
    int err = ucfs_lookup(VOLUME, parent, name, &attr);

    if (err)
        assert_int_equal(err, -ENOENT);
    else
        ucfs_forget(VOLUME, attr.ino, 1);
    return !err;
}

struct ucfs_attr attr_of(uint64_t ino)
{
    struct ucfs_attr attr;

    assert_int_equal(ucfs_stat(VOLUME, ino, &attr), 0);
    return attr;
}

void assert_content(uint64_t ino, const void *data, size_t size)
{
    uint8_t *buffer = malloc(size + 1);

    assert_non_null(buffer);
    ssize_t got = ucfs_read(VOLUME, ino, buffer, size + 1, 0, 0);
    bool right = got == (ssize_t)size && memcmp(buffer, data, size) == 0;

    free(buffer);
    assert_int_equal(got, size);
    assert_true(right);
}

void truncate_to(uint64_t ino, uint64_t size)
{
    struct ucfs_attr attr = {.size = size};

    assert_int_equal(ucfs_setattr(VOLUME, ino, UCFS_SET_SIZE, &attr), 0);
    assert_int_equal(attr.size, size);
}

int set_xattr(uint64_t ino, const char *name, const char *value)
{
    return ucfs_setxattr(VOLUME, ino, name, value, strlen(value), 0, NULL);
}

void assert_xattr(uint64_t ino, const char *name, const char *value)
{
    char found[UCFS_URL_MAX];

    assert_int_equal(ucfs_getxattr(VOLUME, ino, name, found, sizeof(found)), strlen(value));
    assert_memory_equal(found, value, strlen(value));
}

void pin_object(unsigned n)
{
    uint64_t ino = look_up_object(n);

    assert_int_equal(set_xattr(ino, "user.ucfs.pin", "1"), 0);
    ucfs_forget(VOLUME, ino, 1);
}

unsigned long cluster_of_object(unsigned n)
{
    char list[256] = "";
    uint64_t ino = look_up_object(n);

    assert_true(ucfs_getxattr(VOLUME, ino, "user.ucfs.clusters", list, sizeof(list) - 1) > 0);
    ucfs_forget(VOLUME, ino, 1);
    return strtoul(list, NULL, 10);
}

uint64_t find_on_disk(unsigned number, unsigned n, uint64_t from)
{
    const struct simdisk *simdisk = disk(number);
    const uint8_t *found =
        memmem(simdisk->platter + from, simdisk->device.size - from, bytes_of(n), 64);

    return found ? (uint64_t)(found - simdisk->platter) : 0;
}

/* ---- Damage -------------------------------------------------------------------------------- */

struct simdisk *disk(unsigned number)
{
    return &machine->disks[number];
}

void close_volume(void)
{
    assert_int_equal(machine_close(machine), 0);
}

unsigned count_survivors(unsigned first, unsigned end, size_t size)
{
    unsigned survivors = 0;

    for (unsigned n = first; n < end; n++) {
        int err = try_object(n, size);

        survivors += !err;
        if (err)
            assert_int_equal(err == -EIO ? try_object(n, size) : err, -ENOENT);
    }
    return survivors;
}

/* ---- Real files ---------------------------------------------------------------------------- */

static char *scratch_dir;

static void remove_scratch(void *unused)
{
    (void)unused;
    remove_scratch_dir(scratch_dir);
    scratch_dir = NULL;
}

const char *scratch_path(const char *name)
{
    char *path;

    if (!scratch_dir) {
        scratch_dir = make_scratch_dir();
        defer(remove_scratch, NULL);
    }
    assert_true(asprintf(&path, "%s/%s", scratch_dir, name) > 0);
    defer(free, path);
    return path;
}
