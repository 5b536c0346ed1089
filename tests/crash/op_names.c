/* Operations on names and attributes. */
#include <inttypes.h>
#include <string.h>
#include <sys/stat.h>

#include "operations.h"
#include "pick.h"

static void create(struct world *world, uint32_t mode, const char *target)
{
    const struct file *parent = pick_directory(world);
    struct ucfs_caller owner = {.uid = random_below(&world->random, 3), .gid = 7};
    struct ucfs_attr attr;
    struct file file = {
        .parent = parent ? parent->ino : UCFS_ROOT,
        .name = pick_name(world),
        .mode = mode,
        .uid = owner.uid,
        .gid = owner.gid,
        .mtime = machine_time(world->machine),
        .content = {(const uint8_t *)target, target ? strlen(target) : 0},
        .pinned = parent && parent->pinned,
    };

    if (world->model->tree.count == FILES_MAX ||
        tree_find(&world->model->tree, file.parent, file.name))
        return;
    narrate(world, "create %.3s in %" PRIu64 ", mode %o", file.name, file.parent, mode);
    if (!settle(world, "create",
                ucfs_create(volume(world), file.parent, file.name, mode, target, &owner, &attr)))
        return;
    file.ino = attr.ino;
    model_add(world->model, &file);
    record(world);
    ucfs_forget(volume(world), attr.ino, 1);

    const struct file *made = current(world, file.ino);
    if (S_ISREG(mode) && hold(world, made))
        write_at(world, made, 0);
}

void do_create(struct world *world)
{
    create(world, S_IFREG | 0644, NULL);
}

/* Files that cannot be evicted must not take over the tree. */
static bool mostly_regular_files(const struct tree *tree)
{
    size_t others = 0;

    for (size_t i = 0; i < tree->count; i++)
        others += !file_is_evictable(tree->files[i]);
    return others < FILES_MAX / 8;
}

void do_mkdir(struct world *world)
{
    if (mostly_regular_files(&world->model->tree))
        create(world, S_IFDIR | 0755, NULL);
}

void do_symlink(struct world *world)
{
    if (mostly_regular_files(&world->model->tree))
        create(world, S_IFLNK | 0777, pick_name(world));
}

static bool has_children(const struct tree *tree, const struct file *directory)
{
    for (size_t i = 0; i < tree->count; i++)
        if (tree->files[i]->parent == directory->ino)
            return true;
    return false;
}

static void remove_file(struct world *world, const struct file *file)
{
    if (!file || has_children(&world->model->tree, file))
        return;
    narrate(world, "remove inode %" PRIu64, file->ino);
    int err =
        (S_ISDIR(file->mode) ? ucfs_rmdir : ucfs_unlink)(volume(world), file->parent, file->name);
    if (err == -ENOSPC && !disks_troubled(world))
        violated(world, "a delete was refused for lack of space");
    if (!err)
        purge(world, file);
    /* Making room for the delete may have evicted that very file. */
    if (err == -ENOENT)
        notice_departures(world);
    if (err != -ENOENT || tree_find_ino(&world->model->tree, file->ino))
        settle(world, "remove", err);
    record(world);
}

void do_remove(struct world *world)
{
    remove_file(world, pick_any(world));
}

static bool is_within(const struct tree *tree, const struct file *file, const struct file *top)
{
    while (file && file != top)
        file = tree_find_ino(tree, file->parent);
    return file != NULL;
}

static void rename_file(struct world *world, const struct file *file, uint64_t parent,
                        const char *name)
{
    const struct tree *tree = &world->model->tree;

    if (!hold(world, file) || is_within(tree, tree_find_ino(tree, parent), file))
        return;

    const struct file *victim = tree_find(tree, parent, name);
    if (victim && (victim == file || S_ISDIR(victim->mode) != S_ISDIR(file->mode) ||
                   has_children(tree, victim)))
        return;
    narrate(world, "rename inode %" PRIu64 " to %.50s in %" PRIu64, file->ino, name, parent);
    int err = ucfs_rename(volume(world), file->parent, file->name, parent, name, 0);

    if (!err) {
        replace(world, parent, name);
        struct file *moved = edit(world, file);
        moved->parent = parent;
        moved->name = name;
    }
    settle(world, "rename", err);
    record(world);
}

void do_rename(struct world *world)
{
    const struct file *file = pick_any(world), *directory = pick_directory(world);
    const struct file *victim = random_one_in(&world->random, 3) ? pick_any(world) : NULL;
    const char *name = victim ? victim->name : pick_name(world);
    uint64_t parent = victim ? victim->parent : directory ? directory->ino : UCFS_ROOT;

    rename_file(world, file, parent, name);
}

/* Replaces and renames pile up on one name. Then it is deleted, and that has time to be durable. */
void do_purge(struct world *world)
{
    const struct tree *tree = &world->model->tree;
    const struct file *first = pick_regular(world);

    if (!first)
        return;

    const char *name = first->name;
    for (size_t steps = random_between(&world->random, 1, 3); steps; steps--) {
        const char *elsewhere = pick_name(world);

        if (random_one_in(&world->random, 2)) {
            rename_file(world, pick_regular(world), first->parent, name);
        } else {
            rename_file(world, tree_find(tree, first->parent, name), first->parent, elsewhere);
            name = random_one_in(&world->random, 3) ? name : elsewhere;
        }
        model_end_operation(world->model, world->machine->now);
    }
    remove_file(world, tree_find(tree, first->parent, name));
    model_end_operation(world->model, world->machine->now);
    pass_time(world, PURGE_SECONDS * SECOND);
}

/* ---- Attributes ------------------------------------------------------------------------------ */

void do_setattr(struct world *world)
{
    const struct file *file = pick_any(world);

    if (!hold(world, file) || S_ISLNK(file->mode))
        return;

    const struct ucfs_attr wanted = {
        .mode = (file->mode & S_IFMT) | random_below(&world->random, 01000),
        .uid = random_next(&world->random) >> 33,
        .mtime = {(time_t)random_below(&world->random, 1u << 31),
                  (long)random_below(&world->random, SECOND)},
    };
    struct ucfs_attr attr = wanted;
    unsigned fields = UCFS_SET_MODE | UCFS_SET_UID | UCFS_SET_MTIME;

    narrate(world, "setattr inode %" PRIu64, file->ino);
    if (!settle(world, "setattr", ucfs_setattr(volume(world), file->ino, fields, &attr)))
        return;

    struct file *changed = edit(world, file);
    changed->mode = wanted.mode;
    changed->uid = wanted.uid;
    changed->mtime = wanted.mtime;
    record(world);
}

void do_xattr(struct world *world)
{
    const struct file *file = pick_any(world);
    size_t which = random_below(&world->random, XATTRS);
    const char *name = xattr_names[which];
    struct bytes value = pick_bytes(world, random_below(&world->random, 1500));

    if (!hold(world, file) || S_ISLNK(file->mode))
        return;
    if (file->xattrs[which].data && random_one_in(&world->random, 2))
        value = (struct bytes){0};
    narrate(world, "set %s of inode %" PRIu64 " to %zu bytes", name, file->ino, value.size);
    if (!settle(world, "setxattr",
                value.data
                    ? ucfs_setxattr(volume(world), file->ino, name, value.data, value.size, 0, NULL)
                    : ucfs_removexattr(volume(world), file->ino, name)))
        return;
    edit(world, file)->xattrs[which] = value;
    record(world);
}

bool set_control(struct world *world, const struct file *file, const char *name, const char *value)
{
    narrate(world, "set %s of inode %" PRIu64 " to %s", name, file->ino, value);
    return settle(world, name,
                  ucfs_setxattr(volume(world), file->ino, name, value, strlen(value), 0, NULL));
}

void do_pin(struct world *world)
{
    const struct file *file = pick_any(world);

    if (!hold(world, file) || S_ISLNK(file->mode))
        return;

    bool pin = !file->pinned && may_pin(world, file->content.size) &&
               mostly_regular_files(&world->model->tree);
    if (pin != file->pinned && set_control(world, file, "user.ucfs.pin", pin ? "1" : "0")) {
        struct file *changed = edit(world, file);

        changed->pinned = pin;
        changed->mirrored = false;
        record(world);
    }
}

void do_nomem(struct world *world)
{
    const struct file *file = pick_regular(world);

    if (hold(world, file))
        set_control(world, file, "user.ucfs.nomem", "1");
}
