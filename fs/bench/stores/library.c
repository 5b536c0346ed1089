/* libucfs, linked in, on a volume that is made for the run. */
#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <ucfs.h>

#include "stores/io.h"
#include "workload/util.h"

struct library {
    struct store store;
    struct ucfs *volume; /* NULL after a failed restart */
    char *devices, *options;
};

static char *join_paths(const char *const *paths, size_t count)
{
    char *joined = NULL;
    size_t size;
    FILE *out = must_have(open_memstream(&joined, &size));

    for (size_t i = 0; i < count; i++)
        fprintf(out, "%s%s", i ? ":" : "", paths[i]);
    fclose(out);
    return must_have(joined);
}

/* Returns the devices as ucfs_open() wants them. */
static char *format_volume(const struct store_config *config)
{
    static const char *const image[] = {"image"};
    const char *const *paths = config->device_count ? config->devices : image;
    size_t count = config->device_count ? config->device_count : 1;
    struct ucfs_format_options format = {
        .label = "ucfs-bench",
        .cluster_size = config->cluster_size,
        .image_size = config->device_count ? 0 : config->image_size,
        .force = config->force,
    };
    struct ucfs_error error;

    if (ucfs_format(paths, count, &format, &error) != 0)
        die("%s", error.message);
    return join_paths(paths, count);
}

static struct store *library_open(const struct scheme *scheme, const struct store_config *config)
{
    struct library *library = must_have(calloc(1, sizeof *library));
    const char *options = config->options;
    struct ucfs_error error;

    library->store.scheme = scheme;
    library->devices = format_volume(config);
    if (asprintf(&library->options, "%s%sstate=state", options, *options ? "," : "") < 0)
        must_have(NULL);
    if (ucfs_open(library->devices, library->options, NULL, &library->volume, &error) != 0)
        die("%s", error.message);
    return &library->store;
}

static int library_put(struct store *store, struct item *item, const void *entry,
                       const struct item *page)
{
    struct ucfs *volume = ((struct library *)store)->volume;
    int result = ucfs_put(volume, item->object->url, entry, item->size, 0);

    if (result || !page)
        return result;
    result = ucfs_collocate(volume, page->object->url, item->object->url);
    return result == -ENOENT ? 0 : result;
}

static int library_get(struct store *store, struct item *item)
{
    struct ucfs *volume = ((struct library *)store)->volume;
    struct ucfs_object object;
    int result = ucfs_get(volume, item->object->url, &object);

    if (result)
        return result;
    result = check_entry(item, object.data, object.size);
    ucfs_release(volume, &object);
    return result;
}

static int library_remove(struct store *store, struct item *item)
{
    int result = ucfs_delete(((struct library *)store)->volume, item->object->url);

    return result == -ENOENT ? 0 : result;
}

static int library_restart(struct store *store)
{
    struct library *library = (struct library *)store;
    int result = ucfs_close(library->volume);

    library->volume = NULL;
    if (result)
        return result;
    return ucfs_open(library->devices, library->options, NULL, &library->volume, NULL);
}

static int library_close(struct store *store)
{
    struct library *library = (struct library *)store;
    int result = library->volume ? ucfs_close(library->volume) : 0;

    free(library->devices);
    free(library->options);
    free(library);
    return result;
}

const struct scheme scheme_libucfs = {
    .name = "libucfs",
    .summary = "the UCFS library, on an image in DIR or on the devices given to --format",
    .open = library_open,
    .put = library_put,
    .get = library_get,
    .remove = library_remove,
    .restart = library_restart,
    .close = library_close,
};
