/* Finding out what the volume holds, through its public interface alone. */
#include <errno.h>
#include <inttypes.h>
#include <string.h>
#include <sys/stat.h>

#include "must.h"
#include "world.h"

#define XATTR_BYTES_MAX 4096

const char *const xattr_names[XATTRS] = {"user.a", "user.longer.name"};

struct listing {
    struct model *model;
    const char *names[FILES_MAX];
    uint64_t inos[FILES_MAX];
    size_t count;
};

static bool collect(void *context, const struct ucfs_dirent *entry)
{
    struct listing *listing = context;

    if (strcmp(entry->name, ".") == 0 || strcmp(entry->name, "..") == 0)
        return true;
    listing->names[listing->count] = model_string(listing->model, entry->name);
    listing->inos[listing->count] = entry->ino;
    return ++listing->count < FILES_MAX;
}

/* Returns false if it went with a disk, which is a violation unless it is `losable`. */
static bool read_xattr(struct world *world, uint64_t ino, const char *name, bool losable,
                       struct bytes *found)
{
    uint8_t value[XATTR_BYTES_MAX];
    ssize_t size = ucfs_getxattr(world->machine->volume, ino, name, value, sizeof(value));

    if (size == -EIO && losable && disks_troubled(world))
        return false;
    if (size < 0 && size != -ENODATA)
        violated(world, "getxattr %s of inode %" PRIu64 " gave %zd", name, ino, size);
    if (size >= 0)
        *found = (struct bytes){memcpy(model_alloc(world->model, size), value, size), size};
    return true;
}

/* They are in a file's head, so this may be the first read of that. */
static bool read_xattrs(struct world *world, struct file *file)
{
    for (size_t i = 0; i < XATTRS; i++)
        if (!read_xattr(world, file->ino, xattr_names[i], !S_ISDIR(file->mode), &file->xattrs[i]))
            return false;
    return true;
}

/* Returns false if the content went with a disk. */
static bool read_content(struct world *world, struct file *file, uint64_t size)
{
    if (size > FILE_BYTES_MAX)
        violated(world, "inode %" PRIu64 " has grown to %" PRIu64 " bytes", file->ino, size);

    unsigned flags = UCFS_READ_NO_HIT | UCFS_READ_KEPT; /* looking should leave no trace */
    uint8_t *data = model_alloc(world->model, size + 1);
    ssize_t got = ucfs_read(world->machine->volume, file->ino, data, size + 1, 0, flags);

    if (got == -EIO && disks_troubled(world))
        return false;
    if (got != (ssize_t)size)
        violated(world, "reading all %" PRIu64 " bytes of inode %" PRIu64 " (%.60s) gave %zd", size,
                 file->ino, file->name, got);
    file->content = (struct bytes){data, size};
    return true;
}

struct file *survey_inode(struct world *world, const struct ucfs_attr *attr, uint64_t parent,
                          const char *name)
{
    struct file *file = model_alloc(world->model, sizeof(*file));
    struct bytes pin = {0};

    read_xattr(world, attr->ino, "user.ucfs.pin", false, &pin);
    *file = (struct file){
        .id = ++world->model->last_id,
        .ino = attr->ino,
        .parent = parent,
        .name = name,
        .mode = attr->mode,
        .uid = attr->uid,
        .gid = attr->gid,
        .mtime = attr->mtime,
        .pinned = pin.size == 1 && pin.data[0] == '1',
    };
    if (!read_xattrs(world, file) ||
        (!S_ISDIR(attr->mode) && !read_content(world, file, attr->size)))
        return NULL;
    return file;
}

/* Returns NULL if it went with a disk. */
static struct file *read_file(struct world *world, uint64_t parent, const char *name)
{
    struct ucfs_attr attr;
    int err = ucfs_lookup(world->machine->volume, parent, name, &attr);

    if (err == -ENOENT && disks_troubled(world))
        return NULL;
    if (err)
        violated(world, "%.60s is listed, but its lookup gave %d", name, err);

    struct file *file = survey_inode(world, &attr, parent, name);
    ucfs_forget(world->machine->volume, attr.ino, 1);
    return file;
}

static void read_directory(struct world *world, uint64_t ino, struct tree *tree)
{
    struct listing listing = {.model = world->model};
    int err = ucfs_readdir(world->machine->volume, ino, 0, collect, &listing);

    if (err)
        violated(world, "listing inode %" PRIu64 " gave %d", ino, err);
    for (size_t i = 0; i < listing.count; i++) {
        const struct file *file = read_file(world, ino, listing.names[i]);

        if (!file)
            continue;
        if (file->ino != listing.inos[i] || tree_find_ino(tree, file->ino))
            violated(world, "%.60s is listed twice, or with the wrong inode", file->name);
        if (tree->count == FILES_MAX)
            violated(world, "there are more files than there ever were");
        tree->files[tree->count++] = file;
    }
}

void survey(struct world *world, struct tree *tree)
{
    tree->count = 0;
    read_directory(world, UCFS_ROOT, tree);
    for (size_t i = 0; i < tree->count; i++)
        if (S_ISDIR(tree->files[i]->mode))
            read_directory(world, tree->files[i]->ino, tree);
}

int64_t count_departures(const struct world *world)
{
    return ucfs_counter(world->machine->volume, "evictions") +
           ucfs_counter(world->machine->volume, "objects_lost");
}

static void depart(struct world *world, const struct file *file)
{
    narrate(world, "  inode %" PRIu64 " (%.60s) has gone", file->ino, file->name);
    if (!(world->evicts && file_is_evictable(file)) &&
        !(disks_troubled(world) && file_is_losable(world->model, file)))
        violated(world, "inode %" PRIu64 " (%.60s) has vanished", file->ino, file->name);
    for (size_t i = 0; i < world->handle_count; i++) {
        if (world->handles[i].ino != file->ino)
            continue;
        if (!disks_troubled(world))
            violated(world, "inode %" PRIu64 " was evicted while in use", file->ino);
        world->handles[i].unlinked = file;
    }
    model_depart(world->model, file);
    /* Whoever goes to purge it now finds nothing to delete. */
    if (!disks_troubled(world))
        model_purge(world->model, file, world->machine->now);
}

void notice_departures(struct world *world)
{
    const struct tree *tree = &world->model->tree;
    int64_t gone = 0;

    if (count_departures(world) == world->departures)
        return;
    for (size_t i = tree->count; i-- > 0;) {
        const struct file *file = tree->files[i];
        struct ucfs_attr attr;
        int err = ucfs_lookup(world->machine->volume, file->parent, file->name, &attr);

        if (err == 0) {
            ucfs_forget(world->machine->volume, attr.ino, 1);
        } else if (err == -ENOENT) {
            depart(world, file);
            gone++;
        } else {
            violated(world, "the lookup of %.60s gave %d", file->name, err);
        }
    }
    if (gone > count_departures(world) - world->departures)
        violated(world, "more files have gone than were counted as evicted or lost");
    world->departures = count_departures(world);
}
