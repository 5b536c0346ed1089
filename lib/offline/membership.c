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

static int copy_members(struct device_set *set, const struct members *members,
                        struct ucfs_error *error)
{
    int err = 0;

    set->super = members->env->super;
    set->anchor = members->anchor;
    set->missing = 0;
    for (unsigned i = 0; !err && i < members->count; i++) {
        const struct member *source = &members->each[i];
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
    const struct ucfs_hooks hooks = {.log = ignore_message};
    struct device *borrowed[UCFS_DEVICES_MAX];
    struct env env;
    struct members members = {.env = &env};

    env_init(&env, &(struct config){.degraded = true}, &hooks, NULL, true);
    members_init(&members);
    devices_borrow(set, borrowed);

    int err = members_assemble(&members, borrowed, set->count, error);
    if (!err)
        err = copy_members(set, &members, error);
    members_destroy(&members);
    env_destroy(&env);
    return err;
}
