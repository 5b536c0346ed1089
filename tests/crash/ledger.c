/* Keeping the model in step with the volume. */
#include <inttypes.h>
#include <string.h>
#include <sys/stat.h>

#include "operations.h"
#include "pick.h"

struct ucfs *volume(const struct world *world)
{
    return world->machine->volume;
}

struct instant *record(struct world *world)
{
    return model_record(world->model, world->machine->now);
}

static bool is_full(const struct world *world)
{
    int64_t used = ucfs_counter(volume(world), "used_bytes") + (int64_t)FILE_BYTES_MAX;

    return !world->evicts && used > ucfs_counter(volume(world), "capacity_bytes") / 2;
}

bool settle(struct world *world, const char *call, ssize_t result)
{
    narrate(world, "  %s gave %zd", call, result);
    notice_departures(world);

    if (result < 0 && !disks_troubled(world) && !(result == -ENOSPC && is_full(world)))
        violated(world, "%s failed: %s", call, strerror((int)-result));
    return result >= 0;
}

const struct file *current(const struct world *world, uint64_t ino)
{
    for (size_t i = 0; i < world->handle_count; i++)
        if (world->handles[i].ino == ino && world->handles[i].unlinked)
            return world->handles[i].unlinked;
    return tree_find_ino(&world->model->tree, ino);
}

static void tell_handles(struct world *world, const struct file *unlinked)
{
    for (size_t i = 0; i < world->handle_count; i++)
        if (world->handles[i].ino == unlinked->ino)
            world->handles[i].unlinked = unlinked;
}

struct file *edit(struct world *world, const struct file *file)
{
    struct file *copy = model_edit(world->model, file);

    if (!tree_find_ino(&world->model->tree, file->ino))
        tell_handles(world, copy);
    return copy;
}

void purge(struct world *world, const struct file *file)
{
    tell_handles(world, file);
    model_remove(world->model, file);
    if (!S_ISDIR(file->mode))
        model_purge(world->model, file, world->machine->now);
}

void replace(struct world *world, uint64_t parent, const char *name)
{
    const struct file *file = tree_find(&world->model->tree, parent, name);

    if (!file)
        return;
    tell_handles(world, file);
    model_remove(world->model, file);
}

void pass_time(struct world *world, int64_t nanoseconds)
{
    int64_t now = world->machine->now += nanoseconds;

    narrate(world, "wait %" PRId64 " ms", (int64_t)(nanoseconds / MILLISECOND));
    volume_run_background(volume(world));
    settle(world, "background work", 0);
    if (!world->machine->power.off && !disks_troubled(world)) {
        model_changes_durable(world->model, now - world->commit_seconds * SECOND);
        model_purges_durable(world->model, now - PURGE_SECONDS * SECOND);
    }
}

/* ---- Handles --------------------------------------------------------------------------------- */

static void drop_handle(struct world *world, size_t index)
{
    ucfs_forget(volume(world), world->handles[index].ino, 1);
    world->handles[index] = world->handles[--world->handle_count];
}

bool hold(struct world *world, const struct file *file)
{
    struct ucfs_attr attr;

    if (!file)
        return false;
    if (!tree_find_ino(&world->model->tree, file->ino))
        return true; /* it was picked from the handles */
    if (world->handle_count == HANDLES_MAX)
        drop_handle(world, random_below(&world->random, HANDLES_MAX));
    if (!settle(world, "lookup", ucfs_lookup(volume(world), file->parent, file->name, &attr)))
        return false;
    if (attr.ino != file->ino || attr.mode != file->mode ||
        (!S_ISDIR(file->mode) && attr.size != file->content.size))
        violated(world, "the lookup of %.60s gave the wrong attributes", file->name);
    world->handles[world->handle_count++] = (struct handle){.ino = attr.ino};
    return true;
}

const struct file *hold_regular(struct world *world)
{
    const struct file *file = pick_regular(world);

    if (world->handle_count && random_one_in(&world->random, 3))
        file =
            current(world, world->handles[random_below(&world->random, world->handle_count)].ino);
    return file && S_ISREG(file->mode) && hold(world, file) ? file : NULL;
}

void do_forget(struct world *world)
{
    while (world->handle_count)
        drop_handle(world, 0);
}
