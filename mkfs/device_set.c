#include "device_set.h"

#include "say.h"

static int open_one(struct device_set *set, const char *path, unsigned access,
                    struct ucfs_error *error)
{
    struct device *device;
    struct label label;

    for (size_t i = 0; i < set->count; i++)
        if (path_same_device(set->devices[i]->path, path))
            return FAIL(error, -EINVAL, "%s is named twice; name each device once", path);
    if (set->count == UCFS_DEVICES_MAX)
        return FAIL(error, -E2BIG, "too many devices; a volume has at most %d", UCFS_DEVICES_MAX);

    int err = file_device_open(path, access, &device, error);
    if (err)
        return err;
    err = label_read(device, &label, error);
    if (err)
        device->ops->close(device);
    else
        set->devices[set->count++] = device;
    return err;
}

static bool is_loss(int err)
{
    return err == -ENOENT || err == -ENXIO || err == -ENODEV || err == -EIO || err == -ENODATA ||
           err == -EBADMSG;
}

int device_set_open(struct device_set *set, const char *list, unsigned access, bool lenient,
                    struct ucfs_error *error)
{
    struct path_list paths;
    int err = path_list_split(list, &paths, error);

    for (size_t i = 0; !err && i < paths.count; i++) {
        err = open_one(set, paths.paths[i], access, error);
        if (lenient && paths.count > 1 && is_loss(err)) {
            complain("%s", error->message);
            err = 0;
        }
    }
    path_list_free(&paths);
    if (!err && !set->count)
        return FAIL(error, -ENXIO, "no device can be used; check the paths");
    return err;
}

void device_set_close(struct device_set *set)
{
    while (set->count) {
        struct device *device = set->devices[--set->count];

        device->ops->close(device);
    }
}
