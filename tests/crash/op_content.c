/* Operations on what files and objects hold. */
#include <inttypes.h>
#include <string.h>
#include <sys/stat.h>

#include "operations.h"
#include "pick.h"

bool may_pin(const struct world *world, size_t more)
{
    const struct tree *tree = &world->model->tree;

    for (size_t i = 0; i < tree->count; i++)
        if (tree->files[i]->pinned)
            more += tree->files[i]->content.size;
    return more < world->capacity / 16;
}

static uint8_t *resize(struct world *world, struct file *file, size_t size)
{
    uint8_t *data = model_alloc(world->model, size);
    size_t kept = size < file->content.size ? size : file->content.size;

    if (kept)
        memcpy(data, file->content.data, kept);
    memset(data + kept, 0, size - kept);
    file->content = (struct bytes){data, size};
    file->mtime = machine_time(world->machine);
    return data;
}

void write_at(struct world *world, const struct file *file, size_t offset)
{
    struct bytes bytes = pick_bytes(world, pick_size(world));
    size_t end = offset + bytes.size;

    if (!bytes.size || end > FILE_BYTES_MAX || (file->pinned && !may_pin(world, end)))
        return;
    narrate(world, "write %zu at %zu of inode %" PRIu64, bytes.size, offset, file->ino);
    ssize_t done = ucfs_write(volume(world), file->ino, bytes.data, bytes.size, offset);
    if (!settle(world, "write", done))
        return;
    if (done != (ssize_t)bytes.size)
        settle(world, "the rest of the write", -ENOSPC);

    struct file *after = edit(world, file);
    end = offset + done;
    memcpy(resize(world, after, end > file->content.size ? end : file->content.size) + offset,
           bytes.data, done);

    struct instant *instant = record(world);
    instant->before_write = file;
    instant->after_write = after;
    instant->write_offset = offset;
}

void do_append(struct world *world)
{
    const struct file *file = hold_regular(world);

    if (file)
        write_at(world, file, file->content.size);
}

/* Overwrites, or leaves a hole. */
void do_write(struct world *world)
{
    const struct file *file = hold_regular(world);

    if (file)
        write_at(world, file,
                 random_one_in(&world->random, 4)
                     ? pick_size(world)
                     : random_below(&world->random, file->content.size));
}

void do_truncate(struct world *world)
{
    const struct file *file = hold_regular(world);
    struct ucfs_attr attr = {.size = random_one_in(&world->random, 4) ? 0 : pick_size(world)};
    size_t size = attr.size;

    if (!file || size == file->content.size || (file->pinned && !may_pin(world, size)))
        return;
    narrate(world, "truncate inode %" PRIu64 " to %zu", file->ino, size);
    if (!settle(world, "truncate", ucfs_setattr(volume(world), file->ino, UCFS_SET_SIZE, &attr)))
        return;
    resize(world, edit(world, file), size);
    record(world);
}

void do_read(struct world *world)
{
    static uint8_t buffer[FILE_BYTES_MAX];
    const struct file *file = hold_regular(world);

    if (!file || !file->content.size)
        return;

    size_t offset = random_below(&world->random, file->content.size), size = pick_size(world);
    struct bytes expected = {file->content.data + offset, file->content.size - offset};

    if (expected.size > size)
        expected.size = size;
    narrate(world, "read %zu at %zu of inode %" PRIu64, size, offset, file->ino);
    ssize_t got = ucfs_read(volume(world), file->ino, buffer, size, offset, 0);
    if (settle(world, "read", got) && !bytes_equal(expected, (struct bytes){buffer, got}))
        violated(world, "a read of inode %" PRIu64 " gave wrong bytes", file->ino);
}

/* ---- Objects --------------------------------------------------------------------------------- */

void do_put(struct world *world)
{
    char url[URL_BYTES];
    struct ucfs_attr attr;
    struct file file = {
        .parent = UCFS_ROOT,
        .name = pick_url(world, url),
        .mtime.tv_sec = (time_t)random_between(&world->random, 1, 1u << 31),
        .content = pick_bytes(world, pick_size(world)),
    };

    if (world->model->tree.count == FILES_MAX)
        return;
    narrate(world, "put %zu bytes as %s", file.content.size, url);
    int err = (random_one_in(&world->random, 6) ? ucfs_put_nomem : ucfs_put)(
        volume(world), url, file.content.data, file.content.size, file.mtime.tv_sec);
    /* First, or a new object that went with a disk would be taken for the old one vanishing. */
    if (!err)
        replace(world, UCFS_ROOT, file.name);
    if (!settle(world, "put", err))
        return;
    if (settle(world, "lookup", ucfs_lookup(volume(world), UCFS_ROOT, file.name, &attr))) {
        ucfs_forget(volume(world), attr.ino, 1);
        file.ino = attr.ino;
        file.mode = attr.mode;
        file.uid = attr.uid;
        file.gid = attr.gid;
        model_add(world->model, &file);
    }
    record(world);
}

/* Returns NULL if the URL that it picks names no regular file. */
static const struct file *pick_object(struct world *world, char url[URL_BYTES])
{
    for (int tries = 0; tries < 8; tries++) {
        const struct file *file = tree_find(&world->model->tree, UCFS_ROOT, pick_url(world, url));

        if (file && S_ISREG(file->mode))
            return file;
    }
    return NULL;
}

void do_get(struct world *world)
{
    char url[URL_BYTES];
    const struct file *file = pick_object(world, url);
    struct ucfs_object object;
    bool right = true;

    if (!file)
        return;
    narrate(world, "get %s", url);
    int err = ucfs_get(volume(world), url, &object);
    if (!err) {
        right = bytes_equal(file->content, (struct bytes){object.data, object.size});
        ucfs_release(volume(world), &object);
    }
    if (!right)
        violated(world, "get %s gave wrong bytes", url);
    settle(world, "get", err);
}

void do_collocate(struct world *world)
{
    char page_url[URL_BYTES];
    const struct file *part = pick_regular(world), *page = pick_object(world, page_url);

    do_forget(world);
    if (page != part && hold(world, page) && hold(world, part))
        set_control(world, part, "user.ucfs.collocate", page_url);
}
