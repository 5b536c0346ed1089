#include "roster.h"

#include "disk/file_device.h"
#include "say.h"
#include "store/store.h"

static int open_one(struct roster *roster, const char *path, unsigned access,
                    struct ucfs_error *error)
{
    struct device *device;
    struct label label;

    for (size_t i = 0; i < roster->count; i++)
        if (path_same_device(roster->devices[i]->path, path))
            return FAIL(error, -EINVAL, "%s is named twice; name each device once", path);
    if (roster->count == UCFS_DEVICES_MAX)
        return FAIL(error, -E2BIG, "too many devices; a volume has at most %d", UCFS_DEVICES_MAX);

    int err = file_device_open(path, access, &device, error);
    if (err)
        return err;
    err = label_read(device, &label, error);
    if (err)
        device->ops->close(device);
    else
        roster->devices[roster->count++] = device;
    return err;
}

static bool is_loss(int err)
{
    return err == -ENOENT || err == -ENXIO || err == -ENODEV || err == -EIO || err == -ENODATA ||
           err == -EBADMSG;
}

int roster_open(struct roster *roster, const char *list, unsigned access, bool lenient,
                struct ucfs_error *error)
{
    struct path_list paths;
    int err = path_list_split(list, &paths, error);

    for (size_t i = 0; !err && i < paths.count; i++) {
        err = open_one(roster, paths.paths[i], access, error);
        if (lenient && paths.count > 1 && is_loss(err)) {
            complain("%s", error->message);
            err = 0;
        }
    }
    path_list_free(&paths);
    if (!err && !roster->count)
        return FAIL(error, -ENXIO, "no device can be used; check the paths");
    return err;
}

void roster_close(struct roster *roster)
{
    while (roster->count) {
        struct device *device = roster->devices[--roster->count];

        device->ops->close(device);
    }
}

/* ---- Loans ---- */

struct loan {
    struct device device;
    struct device *real;
};

static struct device *real_of(struct device *loan)
{
    return CONTAINER_OF(loan, struct loan, device)->real;
}

static int loan_read(struct device *loan, void *buffer, size_t size, uint64_t offset)
{
    return real_of(loan)->ops->read(real_of(loan), buffer, size, offset);
}

static int loan_write(struct device *loan, const struct iovec *parts, int count, uint64_t offset)
{
    return real_of(loan)->ops->write(real_of(loan), parts, count, offset);
}

static int loan_flush(struct device *loan)
{
    return real_of(loan)->ops->flush(real_of(loan));
}

static void loan_close(struct device *loan)
{
    free(CONTAINER_OF(loan, struct loan, device));
}

void roster_lend(const struct roster *roster, struct device *loans[UCFS_DEVICES_MAX])
{
    static const struct device_ops ops = {
        .read = loan_read, .write = loan_write, .flush = loan_flush, .close = loan_close};

    for (size_t i = 0; i < roster->count; i++) {
        struct loan *loan = must_alloc(sizeof(*loan));

        *loan = (struct loan){*roster->devices[i], roster->devices[i]};
        loan->device.ops = &ops;
        loans[i] = &loan->device;
    }
}

/* ---- Membership ---- */

static void ignore_message(void *context, int priority, const char *message)
{
    (void)context, (void)priority, (void)message;
}

static int take_seats(struct roster *roster, const struct store *store, struct ucfs_error *error)
{
    int err = 0;

    roster->super = store->super;
    roster->anchor = store->anchor;
    roster->missing = 0;
    for (unsigned i = 0; !err && i < store->member_count; i++) {
        const struct member *member = &store->members[i];
        struct seat *seat = &roster->seats[i];

        *seat = (struct seat){.in_service = member->online};
        if (member->device) {
            seat->device = real_of(member->device);
            err = label_read(seat->device, &seat->label, error);
        }
        roster->missing += !seat->device;
    }
    return err;
}

int roster_read(struct roster *roster, struct ucfs_error *error)
{
    struct store *store = must_alloc(sizeof(*store));
    struct device *loans[UCFS_DEVICES_MAX];

    store->config.degraded = true;
    store->hooks.log = ignore_message;
    roster_lend(roster, loans);

    int err = members_assemble(store, loans, roster->count, error);
    if (!err)
        err = take_seats(roster, store, error);
    members_destroy(store);
    free(store);
    return err;
}
