/* A file's head holds its name, so renaming one rewrites its head. A directory has none. */
#include "names/volume.h"

struct renaming {
    uint64_t parent, new_parent;
    const char *name, *new_name;
    unsigned flags;
    struct node node, replaced; /* replaced.ino is 0 if nothing is */
};

static bool is_within(struct cache *cache, uint32_t ino, uint32_t ancestor)
{
    struct node directory;

    while (ino != ancestor && ino != UCFS_ROOT && index_get(&cache->store.index, ino, &directory))
        ino = directory.parent;
    return ino == ancestor;
}

/* Looks both names up. Does not wait. */
static int examine(struct cache *cache, struct renaming *renaming)
{
    struct node *node = &renaming->node;
    struct node *replaced = &renaming->replaced;
    int err = directory_get(cache, renaming->parent, node);

    if (!err)
        err = directory_get(cache, renaming->new_parent, node);
    if (err)
        return err;
    if (name_find(cache, renaming->new_parent, renaming->new_name, replaced))
        *replaced = (struct node){0};
    err = name_find(cache, renaming->parent, renaming->name, node);
    if (err)
        return err;
    if (replaced->ino && renaming->flags & UCFS_RENAME_NOREPLACE)
        return -EEXIST;
    if (S_ISDIR(node->mode) && is_within(cache, renaming->new_parent, node->ino))
        return -EINVAL;
    if (!replaced->ino || replaced->ino == node->ino)
        return 0;
    if (S_ISDIR(node->mode) != S_ISDIR(replaced->mode))
        return S_ISDIR(node->mode) ? -ENOTDIR : -EISDIR;
    return replaced->children ? -ENOTEMPTY : 0;
}

/* Does the waiting, until both names can be examined with everything at hand. */
static int prepare(struct cache *cache, struct renaming *renaming)
{
    struct piece *head;

    if (examine(cache, renaming) == -ENOTEMPTY)
        directory_reap(cache, renaming->replaced.ino);
    for (;;) {
        int result = room_make(cache, 0);

        if (!result)
            result = examine(cache, renaming);
        if (result || S_ISDIR(renaming->node.mode))
            return result;
        result = load_checked(cache, renaming->node.ino, 0, 0, &renaming->node, &head);
        /* If the file has gone meanwhile, the next round says so. */
        if (!result || (result == -EIO && !(renaming->node.flags & NODE_LOST)))
            return result;
    }
}

static void rename_node(struct cache *cache, struct renaming *renaming)
{
    struct node *node = &renaming->node;

    if (renaming->replaced.ino)
        name_remove(cache, &renaming->replaced, renaming->new_parent, false);
    if (!S_ISDIR(node->mode)) {
        node->flags |= name_is_precious(renaming->new_name) ? NODE_PINNED : 0;
        index_put(&cache->store.index, node);
        piece_set_key(cache, draft_soil(cache, node, 0), renaming->new_parent, renaming->new_name);
        if (node->flags & NODE_PINNED)
            map_set_number(&cache->store.unmirrored, node->ino, 1);
    }
    node->ctime = store_wall_time(&cache->store);
    tree_link(&cache->store, node, renaming->parent, renaming->new_parent, renaming->new_name);
}

int ucfs_rename(struct ucfs *volume, uint64_t parent, const char *name, uint64_t new_parent,
                const char *new_name, unsigned flags)
{
    struct renaming renaming = {parent, new_parent, name, new_name, flags, {0}, {0}};
    int err = flags & ~UCFS_RENAME_NOREPLACE ? -EINVAL : name_check(name);

    if (!err)
        err = name_check(new_name);
    if (err)
        return err;

    struct cache *cache = volume_enter(volume);
    err = prepare(cache, &renaming);
    if (!err && renaming.node.ino != renaming.replaced.ino)
        rename_node(cache, &renaming);
    return volume_leave(cache, err);
}
