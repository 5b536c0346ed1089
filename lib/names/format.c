/* Making volumes. */
#include "names/format.h"

#include <fcntl.h>
#include <unistd.h>
#include <uuid/uuid.h>

#include "base/report.h"
#include "disk/file_device.h"
#include "disk/label.h"
#include "names/embed.h"

#define CLUSTERS_WANTED 256 /* with fewer, the spare ones are a large share of the device */
#define CLUSTER_SIZE_SMALL (64 * KIB)

static uint32_t choose_cluster_size(const struct ucfs_format_options *options, uint64_t smallest)
{
    uint32_t size = CLUSTER_SIZE_MAX;

    if (options->cluster_size)
        return options->cluster_size;
    while (size > CLUSTER_SIZE_SMALL && smallest / size < CLUSTERS_WANTED)
        size /= 2;
    return size;
}

static int check_options(size_t count, const struct ucfs_format_options *options,
                         struct ucfs_error *error)
{
    uint32_t size = options->cluster_size;

    if (!count || count > UCFS_DEVICES_MAX)
        return FAIL(error, -EINVAL, "a volume has 1 to %d devices", UCFS_DEVICES_MAX);
    if (size && (size < CLUSTER_SIZE_MIN || size > CLUSTER_SIZE_MAX || !powerof2(size)))
        return FAIL(error, -EINVAL, "bad cluster size %u; use a power of two from 32K to 1M", size);
    if (options->label && strlen(options->label) > UCFS_LABEL_MAX)
        return FAIL(error, -EINVAL, "the label is too long; use at most %d bytes", UCFS_LABEL_MAX);
    return 0;
}

static int check_sizes(const char *const *paths, const uint64_t *sizes, size_t count,
                       const struct ucfs_format_options *options, uint32_t *cluster_size,
                       struct ucfs_error *error)
{
    uint64_t smallest = UINT64_MAX;
    int err = 0;

    for (size_t i = 0; i < count; i++)
        smallest = MIN(smallest, sizes[i]);
    *cluster_size = choose_cluster_size(options, smallest);
    for (size_t i = 0; !err && i < count; i++)
        err = label_check_size(paths[i], sizes[i], *cluster_size, error);
    return err;
}

static int write_labels(const struct embedding *embedding, struct superblock super,
                        struct ucfs_error *error)
{
    struct anchor anchor = {.sequence = 1, .closed = true, .member_count = embedding->device_count};
    struct superblock supers[UCFS_DEVICES_MAX];

    for (unsigned i = 0; i < anchor.member_count; i++) {
        super.device_index = i;
        super.device_id = random_u64() | 1;
        super.device_bytes = round_down(embedding->devices[i]->size, BLOCK_BYTES);
        supers[i] = super;
        anchor.members[i] =
            (struct anchor_member){super.device_id, superblock_clusters(&super), true};
    }
    for (unsigned i = 0; i < anchor.member_count; i++) {
        int err = label_create(embedding->devices[i], &supers[i], &anchor);

        if (err)
            return FAIL(error, err, "cannot write to %s: %s; check the device",
                        embedding->devices[i]->path, strerror(-err));
    }
    return 0;
}

int volume_format(const struct embedding *embedding, const struct ucfs_format_options *options,
                  struct ucfs_error *error)
{
    const struct clock *clock = embedding->clock ? embedding->clock : &system_clock;
    struct superblock super = {.version = FORMAT_VERSION, .created = clock->wall(clock) / SECOND};
    const char *paths[UCFS_DEVICES_MAX];
    uint64_t sizes[UCFS_DEVICES_MAX];
    size_t count = embedding->device_count;
    int err = check_options(count, options, error);

    if (err)
        return err;
    for (size_t i = 0; i < count; i++) {
        paths[i] = embedding->devices[i]->path;
        sizes[i] = embedding->devices[i]->size;
    }
    err = check_sizes(paths, sizes, count, options, &super.cluster_size, error);
    if (err)
        return err;
    super.seed = embedding->seed ? embedding->seed : random_u64();
    if (options->uuid)
        memcpy(super.uuid, options->uuid, UUID_BYTES);
    else
        uuid_generate_random(super.uuid);
    if (options->label)
        memcpy(super.label, options->label, strlen(options->label));
    return write_labels(embedding, super, error);
}

/* ---- On real devices ---- */

struct targets {
    const char *const *paths;
    struct device *devices[UCFS_DEVICES_MAX];
    uint64_t sizes[UCFS_DEVICES_MAX]; /* as they will be */
    bool created[UCFS_DEVICES_MAX];
    size_t count;
    format_consent *consent; /* or NULL */
};

static int create_image(struct targets *targets, size_t i, uint64_t size, struct ucfs_error *error)
{
    const char *path = targets->paths[i];

    if (!size || (strncmp(path, "/dev/", 5) == 0 && strncmp(path, "/dev/shm/", 9) != 0))
        return FAIL(error, -ENOENT, "%s does not exist; check the path%s", path,
                    size ? "" : ", or give -s SIZE to create an image");

    int fd = open(path, O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, 0600);
    int err = fd < 0 ? -errno : close(fd);
    if (err)
        return FAIL(error, err, "cannot create %s: %s; check the path", path, strerror(-err));
    targets->created[i] = true;
    return 0;
}

static int open_target(struct targets *targets, size_t i, const struct ucfs_format_options *options,
                       struct ucfs_error *error)
{
    const char *path = targets->paths[i];
    int err = 0;

    if (access(path, F_OK) && errno == ENOENT)
        err = create_image(targets, i, options->image_size, error);
    for (size_t j = 0; !err && j < i; j++)
        if (path_same_device(targets->paths[j], path))
            err = FAIL(error, -EINVAL, "%s is named twice; name each device once", path);
    if (!err)
        err = file_device_open(path, DEVICE_WRITE, &targets->devices[i], error);
    if (err)
        return err;
    if (options->image_size && file_device_is_block(targets->devices[i]))
        return FAIL(error, -EINVAL, "%s is a block device, and -s is for images; leave it out",
                    path);
    targets->sizes[i] = options->image_size ? options->image_size : targets->devices[i]->size;
    return options->force ? 0 : signatures_refuse(targets->devices[i], error);
}

/* Only files: a disk is seldom blank, and is not a document named by mistake. */
static int seek_consent(const struct targets *targets, struct device *device,
                        struct ucfs_error *error)
{
    int blank = file_device_is_block(device) ? 1 : signatures_is_blank(device);

    if (blank < 0)
        return FAIL(error, blank, "cannot read %s: %s; use -f to overwrite it anyway", device->path,
                    strerror(-blank));
    if (!blank && !targets->consent(device->path, device->size))
        return FAIL(error, -ECANCELED, "%s was not overwritten; name another file, or use -f",
                    device->path);
    return 0;
}

static int resize_images(struct targets *targets, bool larger, struct ucfs_error *error)
{
    for (size_t i = 0; i < targets->count; i++) {
        struct device *device = targets->devices[i];
        bool wanted = larger ? targets->sizes[i] > device->size : targets->sizes[i] < device->size;
        int err = wanted ? file_device_resize(device, targets->sizes[i]) : 0;

        if (err)
            return FAIL(error, err, "cannot resize %s: %s; choose another size", device->path,
                        strerror(-err));
    }
    return 0;
}

static int format_targets(struct targets *targets, const struct ucfs_format_options *options,
                          struct ucfs_error *error)
{
    struct embedding embedding = {.devices = targets->devices, .device_count = targets->count};
    uint32_t cluster_size;
    int err = 0;

    for (size_t i = 0; !err && i < targets->count; i++)
        err = open_target(targets, i, options, error);
    if (!err)
        err = check_sizes(targets->paths, targets->sizes, targets->count, options, &cluster_size,
                          error);
    for (size_t i = 0; !err && targets->consent && !options->force && i < targets->count; i++)
        err = seek_consent(targets, targets->devices[i], error);
    /* Growing can fail but destroys nothing, so it comes before all that does. */
    if (!err)
        err = resize_images(targets, true, error);
    if (!err)
        err = resize_images(targets, false, error);
    for (size_t i = 0; !err && options->force && i < targets->count; i++)
        signatures_wipe(targets->devices[i]);
    return err ? err : volume_format(&embedding, options, error);
}

int format_with_consent(const char *const *paths, size_t count,
                        const struct ucfs_format_options *options, format_consent *consent,
                        struct ucfs_error *error)
{
    static const struct ucfs_format_options defaults;
    struct targets targets = {.paths = paths, .count = count, .consent = consent};
    int err = check_options(count, options ? options : &defaults, error);

    if (err)
        return err;
    err = format_targets(&targets, options ? options : &defaults, error);
    for (size_t i = 0; i < count; i++) {
        if (targets.devices[i])
            targets.devices[i]->ops->close(targets.devices[i]);
        if (err && targets.created[i])
            unlink(paths[i]);
    }
    return err;
}

int ucfs_format(const char *const *paths, size_t count, const struct ucfs_format_options *options,
                struct ucfs_error *error)
{
    return format_with_consent(paths, count, options, NULL, error);
}
