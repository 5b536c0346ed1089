/* Opening and closing volumes. */
#include "names/volume.h"

#include <fcntl.h>
#include <unistd.h>
#include <uuid/uuid.h>

#include "disk/file_device.h"
#include "names/embed.h"
#include "store/recovery/recovery.h"

const char *ucfs_version(void)
{
    return UCFS_VERSION;
}

int volume_leave(struct cache *cache, int result)
{
    if (!result)
        volume_note_done(cache);
    ram_trim(&cache->ram);
    background_note_change(&cache->background);
    env_unlock(cache->env);
    return result;
}

int ucfs_check_options(const char *options, struct ucfs_error *error)
{
    struct config config;

    return config_parse(options, &config, error);
}

void volume_close_devices(struct device **devices, size_t count)
{
    while (count--)
        devices[count]->ops->close(devices[count]);
}

static int load(struct ucfs *volume, const struct embedding *embedding, struct ucfs_error *error)
{
    int err = embedding->shadow ? shadow_attach(&volume->store.env.shadow, *embedding->shadow,
                                                embedding->inherits)
                                : 0;

    if (err) {
        volume_close_devices(embedding->devices, embedding->device_count);
        return FAIL(error, err, "cannot map the shared memory: %s", strerror(-err));
    }
    err = recovery_open(&volume->store, embedding->devices, embedding->device_count, error);
    if (!err)
        cache_load(&volume->cache);
    return err;
}

int volume_start(struct ucfs *volume, struct ucfs_error *error)
{
    int err = cache_start(&volume->cache);

    return err ? FAIL(error, err, "cannot start a thread: %s; raise the process limits",
                      strerror(-err))
               : 0;
}

int volume_open(const struct embedding *embedding, const char *options,
                const struct ucfs_hooks *hooks, struct ucfs **volume, struct ucfs_error *error)
{
    struct config config;
    int err = config_parse(options, &config, error);

    if (err) {
        volume_close_devices(embedding->devices, embedding->device_count);
        return err;
    }

    struct ucfs *opened = must_alloc(sizeof(*opened));
    opened->uid = geteuid();
    opened->gid = getegid();
    env_init(&opened->store.env, &config, hooks, embedding->clock, embedding->threadless);
    store_init(&opened->store);
    cache_init(&opened->cache, &opened->store);
    err = load(opened, embedding, error);
    if (!err && !embedding->inherits)
        err = volume_start(opened, error);
    if (err)
        volume_abandon(opened);
    else
        *volume = opened;
    return err;
}

/* With `degraded`, a path that leads to no working device is left out. */
static int open_devices(const struct path_list *paths, const struct config *config,
                        const struct ucfs_hooks *hooks, struct embedding *embedding,
                        struct ucfs_error *error)
{
    unsigned access = (config->read_only ? DEVICE_READ : DEVICE_WRITE) |
                      (config->unclaimed ? DEVICE_UNCLAIMED : 0);
    struct ucfs_error cause;
    int err = 0;

    for (size_t i = 0; i < paths->count; i++) {
        err = file_device_open(paths->paths[i], access,
                               &embedding->devices[embedding->device_count], &cause);
        embedding->device_count += !err;
        if (!err)
            continue;

        bool missing =
            paths->count > 1 && (err == -ENOENT || err == -ENXIO || err == -ENODEV || err == -EIO);
        explain(error, "%s%s", cause.message,
                missing && !config->degraded ? ", or mount without it: -o degraded" : "");
        if (!missing || !config->degraded) {
            volume_close_devices(embedding->devices, embedding->device_count);
            return err;
        }
        report(hooks ? hooks : &(struct ucfs_hooks){0}, LOG_WARNING, "%s", cause.message);
    }
    return embedding->device_count ? 0 : err;
}

int host_open(const char *devices, const char *options, const struct ucfs_hooks *hooks, int shadow,
              struct ucfs **volume, struct ucfs_error *error)
{
    struct device *opened[UCFS_DEVICES_MAX];
    struct embedding embedding = {.devices = opened, .shadow = shadow < 0 ? NULL : &shadow};
    struct path_list paths = {0};
    struct config config;
    int err = config_parse(options, &config, error);

    if (!err)
        err = path_list_split(devices ? devices : "", &paths, error);
    if (!err)
        err = open_devices(&paths, &config, hooks, &embedding, error);
    path_list_free(&paths);
    if (!err)
        err = volume_open(&embedding, options, hooks, volume, error);
    if (!err)
        (*volume)->on_files = true;
    return err;
}

int ucfs_open(const char *devices, const char *options, const struct ucfs_hooks *hooks,
              struct ucfs **volume, struct ucfs_error *error)
{
    return host_open(devices, options, hooks, -1, volume, error);
}

void volume_abandon(struct ucfs *volume)
{
    background_stop(&volume->cache.background);
    shadow_freeze(&volume->store.env.shadow);
    cache_destroy(&volume->cache);
    store_destroy(&volume->store);
    free(volume);
}

void volume_run_background(struct ucfs *volume)
{
    background_run(&volume_enter(volume)->background);
    volume_leave(&volume->cache, 0);
}

int ucfs_sync(struct ucfs *volume)
{
    struct cache *cache = volume_enter(volume);

    return volume_leave(cache, background_sync(&cache->background, false));
}

int ucfs_close(struct ucfs *volume)
{
    if (!volume)
        return 0;

    const struct members *members = &volume->store.members;
    for (unsigned i = 0; volume->on_files && i < members->count; i++)
        if (members->each[i].device)
            file_device_announce_close(members->each[i].device);
    background_stop(&volume->cache.background);

    struct cache *cache = volume_enter(volume);
    int err = volume_leave(cache, background_sync(&cache->background, true));
    volume_abandon(volume);
    return err;
}

int ucfs_wait_closed(const char *devices)
{
    struct path_list paths;
    int err = path_list_split(devices, &paths, NULL);

    for (size_t i = 0; !err && i < paths.count; i++) {
        struct device *device;
        int result =
            file_device_open(paths.paths[i], DEVICE_READ | DEVICE_UNCLAIMED, &device, NULL);

        if (!result)
            device->ops->close(device);
        err = result == -EBUSY ? result : 0;
    }
    path_list_free(&paths);
    return err;
}

const char *ucfs_yield_device(struct ucfs *volume)
{
    const struct members *members = &volume_enter(volume)->store->members;
    struct device *first = NULL;

    for_each_online (member, members) {
        if (!first && volume->on_files && file_device_is_block(member->device))
            first = member->device;
    }
    if (first)
        file_device_yield(first);
    volume_leave(&volume->cache, 0);
    return first ? first->path : NULL;
}

const char *ucfs_device_path(struct ucfs *volume, unsigned index)
{
    const struct members *members = &volume->store.members;

    if (index >= members->count)
        return NULL;
    return members->each[index].device ? members->each[index].device->path : "";
}

int ucfs_identify(const char *path, struct ucfs_identity *identity)
{
    uint8_t block[BLOCK_BYTES];
    struct superblock super;
    int fd = open(path, O_RDONLY | O_NONBLOCK | O_CLOEXEC);

    if (fd < 0)
        return -errno;

    /* The device's page cache knows nothing of what was written with O_DIRECT. */
    posix_fadvise(fd, 0, sizeof(block), POSIX_FADV_DONTNEED);
    int err = pread(fd, block, sizeof(block), 0) == sizeof(block) ? superblock_decode(block, &super)
                                                                  : -ENODATA;
    close(fd);
    if (err)
        return err;
    uuid_unparse_lower(super.uuid, identity->uuid);
    memcpy(identity->label, super.label, sizeof(identity->label));
    return 0;
}
