/* Lets the store settle who is a member, on devices that stay the caller's. */
#include "offline/checker.h"

/* ---- Borrowed devices ---- */

struct borrowed_device {
    struct device device;
    struct device *real;
};

static struct device *real_of(struct device *device)
{
    return CONTAINER_OF(device, struct borrowed_device, device)->real;
}

static int borrowed_read(struct device *device, void *buffer, size_t size, uint64_t offset)
{
    return real_of(device)->ops->read(real_of(device), buffer, size, offset);
}

static int borrowed_write(struct device *device, const struct iovec *parts, int count,
                          uint64_t offset)
{
    return real_of(device)->ops->write(real_of(device), parts, count, offset);
}

static int borrowed_flush(struct device *device)
{
    return real_of(device)->ops->flush(real_of(device));
}

static void borrowed_close(struct device *device)
{
    free(CONTAINER_OF(device, struct borrowed_device, device));
}

void devices_borrow(const struct device_set *set, struct device *borrowed[UCFS_DEVICES_MAX])
{
    static const struct device_ops ops = {.read = borrowed_read,
                                          .write = borrowed_write,
                                          .flush = borrowed_flush,
                                          .close = borrowed_close};

    for (size_t i = 0; i < set->count; i++) {
        struct borrowed_device *wrapper = must_alloc(sizeof(*wrapper));

        *wrapper = (struct borrowed_device){*set->devices[i], set->devices[i]};
        wrapper->device.ops = &ops;
        borrowed[i] = &wrapper->device;
    }
}

/* ---- Membership ---- */

static void ignore_message(void *context, int priority, const char *message)
{
    (void)context, (void)priority, (void)message;
}

static int copy_members(struct device_set *set, const struct store *store, struct ucfs_error *error)
{
    int err = 0;

    set->super = store->super;
    set->anchor = store->anchor;
    set->missing = 0;
    for (unsigned i = 0; !err && i < store->member_count; i++) {
        const struct member *source = &store->members[i];
        struct set_member *member = &set->members[i];

        *member = (struct set_member){.in_service = source->online};
        if (source->device) {
            member->device = real_of(source->device);
            err = label_read(member->device, &member->label, error);
        }
        set->missing += !member->device;
    }
    return err;
}

int offline_read_members(struct device_set *set, struct ucfs_error *error)
{
    struct store *store = must_alloc(sizeof(*store));
    struct device *borrowed[UCFS_DEVICES_MAX];

    store->config.degraded = true;
    store->hooks.log = ignore_message;
    devices_borrow(set, borrowed);

    int err = members_assemble(store, borrowed, set->count, error);
    if (!err)
        err = copy_members(set, store, error);
    members_destroy(store);
    free(store);
    return err;
}
