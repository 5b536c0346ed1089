/* libucfs, linked in, on a volume that is made for the run. */
#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <ucfs.h>
#include <unistd.h>

#include "stores/chunks.h"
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

/* ucfs_put() and ucfs_get() take an object whole, so a streamed one goes by its inode. */
struct open_file {
    struct ucfs *volume;
    struct ucfs_attr attr;
};

static ssize_t write_chunk(void *context, const void *data, size_t size, uint64_t offset)
{
    const struct open_file *file = context;

    return ucfs_write(file->volume, file->attr.ino, data, size, offset);
}

static ssize_t read_chunk(void *context, void *buffer, size_t size, uint64_t offset)
{
    const struct open_file *file = context;

    return ucfs_read(file->volume, file->attr.ino, buffer, size, offset, 0);
}

static int put_streamed(struct ucfs *volume, const struct item *item)
{
    struct ucfs_caller owner = {.uid = geteuid(), .gid = getegid()};
    struct open_file file = {.volume = volume};
    char name[UCFS_NAME_MAX + 1];
    int result = ucfs_url_to_name(item->object->url, name);

    if (result >= 0)
        result = ucfs_create(volume, UCFS_ROOT, name, S_IFREG | 0644, NULL, &owner, &file.attr);
    if (result)
        return result;
    result = chunks_write(item, write_chunk, &file);
    ucfs_forget(volume, file.attr.ino, 1);
    return result;
}

static int get_streamed(struct ucfs *volume, const struct item *item)
{
    struct open_file file = {.volume = volume};
    char name[UCFS_NAME_MAX + 1];
    int result = ucfs_url_to_name(item->object->url, name);

    if (result >= 0)
        result = ucfs_lookup(volume, UCFS_ROOT, name, &file.attr);
    if (result)
        return result;
    result = chunks_check(item, read_chunk, &file);
    ucfs_forget(volume, file.attr.ino, 1);
    return result;
}

static int library_put(struct store *store, struct item *item, const void *entry,
                       const struct item *page)
{
    struct ucfs *volume = ((struct library *)store)->volume;
    int result = item->streamed ? put_streamed(volume, item)
                                : ucfs_put(volume, item->object->url, entry, item->size, 0);

    if (result || !page)
        return result;
    result = ucfs_collocate(volume, page->object->url, item->object->url);
    return result == -ENOENT ? 0 : result;
}

static int library_get(struct store *store, struct item *item)
{
    struct ucfs *volume = ((struct library *)store)->volume;
    struct ucfs_object object;

    if (item->streamed)
        return get_streamed(volume, item);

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

static int library_flush(struct store *store)
{
    return ucfs_sync(((struct library *)store)->volume);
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
    .flush = library_flush,
    .restart = library_restart,
    .close = library_close,
};
