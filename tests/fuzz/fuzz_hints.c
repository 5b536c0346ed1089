/* Values of the user.ucfs.* attributes. The first byte chooses the attribute and the file. */
#include "fuzz.h"
#include "scratch.h"

#define RUNS_PER_VOLUME 256 /* opening one costs far more than a hint does */

static const char *const attributes[] = {"user.ucfs.collocate", "user.ucfs.url", "user.ucfs.pin",
                                         "user.ucfs.nomem"};

static struct ucfs *volume;

static void check_content(size_t file)
{
    struct ucfs_object object;

    ASSERT(ucfs_get(volume, scratch_files[file].url, &object) == 0);
    ASSERT(object.size == scratch_files[file].size);
    ASSERT(!object.size || memcmp(object.data, scratch_content(file), object.size) == 0);
    ucfs_release(volume, &object);
}

/* Hints move objects. They must never change or lose one, nor write what cannot be read back. */
static void check_and_renew_volume(void)
{
    if (volume) {
        size_t names = scratch_walk(volume);

        volume_run_background(volume);
        ASSERT(ucfs_close(volume) == 0);
        volume = scratch_open();
        ASSERT(volume && scratch_walk(volume) == names);
        for (size_t file = 0; file < scratch_file_count; file++)
            check_content(file);
        ASSERT(ucfs_close(volume) == 0);
    }
    scratch_reset();
    volume = scratch_open();
    ASSERT(volume);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    static char value[UCFS_URL_MAX];
    static unsigned runs;
    char name[UCFS_NAME_MAX + 1];
    struct ucfs_attr attr;

    if (!size--)
        return 0;
    if (runs++ % RUNS_PER_VOLUME == 0)
        check_and_renew_volume();

    const char *attribute = attributes[*data % COUNT_OF(attributes)];
    size_t file = *data++ / COUNT_OF(attributes) % scratch_file_count;
    ucfs_url_to_name(scratch_files[file].url, name);
    ASSERT(ucfs_lookup(volume, UCFS_ROOT, name, &attr) == 0);

    int err = ucfs_setxattr(volume, attr.ino, attribute, data, size, 0, &(struct ucfs_caller){0});
    ASSERT(err <= 0 && err != -EIO);
    if (!err && size && strcmp(attribute, "user.ucfs.url") == 0) {
        ssize_t length = ucfs_getxattr(volume, attr.ino, attribute, value, sizeof(value));

        ASSERT(length > 0 && (size_t)length <= size && memcmp(value, data, length) == 0);
    }
    ucfs_forget(volume, attr.ino, 1);
    check_content(file);
    return 0;
}
