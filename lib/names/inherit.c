/* The daemon's calls for leaving a volume to a successor, and for taking one over. */
#include "disk/file_device.h"
#include "names/embed.h"
#include "names/volume.h"

static _Thread_local _Atomic uint64_t *watched;

/* ---- Leaving ---- */

int host_new_shadow(void)
{
    return shadow_create();
}

int host_share_device(struct ucfs *volume, unsigned index, struct host_device *held)
{
    const struct device *device = volume->store.members.each[index].device;

    return device ? file_device_share(device, held) : -ENODEV;
}

bool host_can_be_taken_over(struct ucfs *volume)
{
    struct cache *cache = volume_enter(volume);
    bool whole = cache->env->shadow.whole;

    volume_leave(cache, 0);
    return whole;
}

int host_check_devices(struct ucfs *volume, struct ucfs_error *error)
{
    struct cache *cache = volume_enter(volume);
    const struct members *members = &volume->store.members;
    int err = 0;

    for (unsigned i = 0; !err && i < members->count; i++)
        if (members->each[i].online)
            err = file_device_check_adoption(members->each[i].device, error);
    return volume_leave(cache, err);
}

void host_watch(_Atomic uint64_t *mark)
{
    watched = mark;
}

void volume_note_done(struct cache *cache)
{
    if (watched)
        *watched = shadow_cut(&cache->env->shadow);
    watched = NULL;
}

void host_describe_daemon(struct ucfs *volume, const struct host_daemon *daemon)
{
    struct cache *cache = volume_enter(volume);

    volume->daemon = *daemon;
    volume_leave(cache, 0);
}

/* ---- Taking over ---- */

bool host_settle_mark(int shadow, _Atomic uint64_t *mark)
{
    if (*mark && *mark > shadow_published(shadow))
        *mark = 0;
    return *mark;
}

/* No other trouble may leave a disk out, since its files are then lost. */
static bool has_failed(int err)
{
    return err == -ENXIO || err == -ENODEV || err == -ENOMEDIUM || err == -EIO || err == -EROFS;
}

int host_take_over(const struct host_device *devices, size_t count, const char *options,
                   const struct ucfs_hooks *hooks, int shadow, struct ucfs **volume,
                   struct ucfs_error *error)
{
    struct device *opened[UCFS_DEVICES_MAX];
    struct embedding embedding = {.devices = opened, .shadow = &shadow, .inherits = true};
    struct config config;
    int err = config_parse(options, &config, error);

    ASSERT(count && count <= UCFS_DEVICES_MAX);
    if (err)
        return err;
    for (size_t i = 0; i < count; i++) {
        err = file_device_adopt(&devices[i], config.read_only ? DEVICE_READ : DEVICE_WRITE,
                                &opened[embedding.device_count], error);
        embedding.device_count += !err;
        if (err && !has_failed(err)) {
            volume_close_devices(opened, embedding.device_count);
            return err;
        }
    }
    if (embedding.device_count && !(err = volume_open(&embedding, options, hooks, volume, error)))
        (*volume)->on_files = true;
    return err;
}

bool host_inherit(struct ucfs *volume, uint32_t ino, uint64_t references)
{
    struct cache *cache = volume_enter(volume);
    struct node node;

    tree_inherit_references(cache->tree, ino, references);
    index_get(cache->index, ino, &node);
    if (S_ISREG(node.mode))
        evict_note_kept(&cache->eviction, ino);
    pins_note_inherited(&cache->pins, &node);

    bool whole = !tree_is_lost(cache->tree, &node);
    env_unlock(cache->env);
    return whole;
}

void host_inherit_reserved(struct ucfs *volume, uint32_t ino)
{
    struct cache *cache = volume_enter(volume);

    tree_inherit_references(cache->tree, ino, 1);
    volume->reserved++;
    env_unlock(cache->env);
}

int host_resume(struct ucfs *volume, struct ucfs_error *error)
{
    struct cache *cache = volume_enter(volume);

    tree_drop_unheld(cache->tree);
    expected_drop_unheld(&cache->loader);
    volume_leave(cache, 0);
    return volume_start(volume, error);
}
