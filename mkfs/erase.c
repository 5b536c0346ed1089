#include "erase.h"

#include "device_set.h"

static int check_is_ours(struct device *device, bool force, struct ucfs_error *error)
{
    struct foreign foreign;
    struct label label;
    int err = label_read(device, &label, error);
    bool is_shared = signatures_find(device, &foreign) > 0;

    if (err == -ENODATA && !is_shared)
        return FAIL(error, err, "%s holds no UCFS volume to erase; check the path", device->path);
    if (err && err != -EBADMSG) /* a damaged volume is still ours */
        return err;
    /* Half of a mirror shows the volume that is on the array. */
    if (is_shared && !force)
        return FAIL(error, -EEXIST, "%s also holds %s; name the device built on it, or use -f",
                    device->path, foreign.words);
    return 0;
}

static int open_for_erasing(struct device_set *set, const char *path, bool force,
                            struct ucfs_error *error)
{
    for (size_t i = 0; i < set->count; i++)
        if (path_same_device(set->devices[i]->path, path))
            return FAIL(error, -EINVAL, "%s is named twice; name each device once", path);

    int err = file_device_open(path, DEVICE_WRITE, &set->devices[set->count], error);
    return err ? err : check_is_ours(set->devices[set->count++], force, error);
}

int erase(const char *const *paths, size_t count, bool force, struct ucfs_error *error)
{
    struct device_set set = {0};
    int err = 0;

    ASSERT(count <= UCFS_DEVICES_MAX);
    for (size_t i = 0; !err && i < count; i++)
        err = open_for_erasing(&set, paths[i], force, error);
    for (size_t i = 0; !err && i < count; i++)
        if ((err = label_erase(set.devices[i])))
            explain(error, "cannot write to %s: %s; check the device", paths[i], strerror(-err));
    device_set_close(&set);
    return err;
}
