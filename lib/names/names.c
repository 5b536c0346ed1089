/* Finding, making and removing names. */
#include "names/volume.h"

#define LINK_TARGET_MAX 4095

int name_check(const char *name)
{
    size_t length = strnlen(name, UCFS_NAME_MAX + 1);

    if (length > UCFS_NAME_MAX)
        return -ENAMETOOLONG;
    return !length || strchr(name, '/') || strcmp(name, ".") == 0 || strcmp(name, "..") == 0
               ? -EINVAL
               : 0;
}

int directory_get(struct cache *cache, uint64_t ino, struct node *directory)
{
    if (!index_get(cache->index, ino, directory))
        return -ESTALE;
    if (!S_ISDIR(directory->mode))
        return -ENOTDIR;
    return index_is_unlinked(cache->index, ino) ? -ENOENT : 0;
}

/*
 * Comparing can be left to the first read only if there will be one. An empty file needs none, and
 * the holder of an earlier reference may have the content already.
 */
static int find_to_hold(struct cache *cache, struct search *search)
{
    const struct node *node = &search->node;
    int err = name_resolve(cache, search, false);

    if (err || search->match != MATCH_HASH ||
        expected_is(&cache->loader, node->ino, search->parent, search->name))
        return err;
    if (node->size && !index_refs(cache->index, node->ino) &&
        expected_add(&cache->loader, node->ino, search->parent, search->name))
        return 0;
    return name_resolve(cache, search, true);
}

static int lookup(struct cache *cache, uint64_t parent, const char *name, struct ucfs_attr *attr)
{
    struct search search = {.parent = parent, .name = name};
    int err = name_check(name);

    expected_trim(&cache->loader);
    if (!err)
        err = directory_get(cache, parent, &search.node);
    if (!err)
        err = find_to_hold(cache, &search);
    if (!err && !search_found(&search))
        err = -ENOENT;
    cache->env->counters.lookups++;
    cache->env->counters.lookup_misses += err == -ENOENT;
    if (err)
        return err;
    evict_note_named(&cache->eviction, search.node.ino, parent, name);
    pins_note_name(&cache->pins, search.node.ino, name);
    tree_hold(cache->tree, search.node.ino);
    attr_fill(cache, &search.node, attr);
    return 0;
}

int ucfs_lookup(struct ucfs *volume, uint64_t parent, const char *name, struct ucfs_attr *attr)
{
    struct cache *cache = volume_enter(volume);

    return volume_leave(cache, lookup(cache, parent, name, attr));
}

void ucfs_forget(struct ucfs *volume, uint64_t ino, uint64_t references)
{
    struct cache *cache = volume_enter(volume);

    if (index_marks(cache->index, ino))
        cache_release(cache, ino, references);
    volume_leave(cache, 0);
}

void ucfs_reclaim_done(struct ucfs *volume, uint64_t parent, const char *name)
{
    struct cache *cache = volume_enter(volume);

    evict_note_delivered(
        &cache->eviction,
        index_find(cache->index, name_hash(&cache->env->super, parent, name, strlen(name))));
    volume_leave(cache, 0);
}

/* ---- Making ---- */

int file_make(struct cache *cache, uint32_t parent, const char *name, uint64_t size,
              struct node *node)
{
    bool reserved = node->ino;
    struct node directory;
    int err = directory_get(cache, parent, &directory);

    if (err)
        return err;
    if (directory.mode & S_ISGID) {
        node->gid = directory.gid;
        node->mode |= S_ISDIR(node->mode) ? S_ISGID : 0;
    }
    node->flags |= directory.flags & (NODE_PINNED | NODE_NOMEM);
    node->flags |= !S_ISDIR(node->mode) && name_is_squid_index(name) ? NODE_PINNED : 0;
    node->hash = name_hash(&cache->env->super, parent, name, strlen(name));
    if (directory.flags & NODE_PINNED && !S_ISDIR(node->mode) && !name_is_squid_index(name))
        err = pins_admit(&cache->pins, 0, RECORD_HEADER_BYTES + strlen(name) + size);
    if (!err)
        err = tree_add(cache->tree, node);
    if (err)
        return err;
    pins_note_name(&cache->pins, node->ino, name);
    if (!reserved)
        tree_hold(cache->tree, node->ino);
    if (!S_ISDIR(node->mode))
        dirty_set_key(&cache->dirty, content_mark_dirty(cache, node, 0), parent, name);
    cache->env->counters.creates++;
    return 0;
}

static int check_kind(uint32_t mode, const char *target)
{
    if (S_ISLNK(mode) && (!target || !*target))
        return -ENOENT;
    if (S_ISLNK(mode))
        return strnlen(target, LINK_TARGET_MAX + 1) > LINK_TARGET_MAX ? -ENAMETOOLONG : 0;
    if (S_ISCHR(mode) || S_ISBLK(mode))
        return -EPERM;
    return mode <= UINT16_MAX &&
                   (S_ISREG(mode) || S_ISDIR(mode) || S_ISFIFO(mode) || S_ISSOCK(mode))
               ? 0
               : -EINVAL;
}

/* On success the name is free, and nothing has waited since there was room. */
static int prepare_name(struct cache *cache, uint64_t parent, const char *name, uint32_t growth)
{
    struct search search = {.parent = parent, .name = name};

    for (;;) {
        int err = admission_make_room_for_name(&cache->admission, growth);

        if (!err)
            err = directory_get(cache, parent, &search.node);
        if (err)
            return err;
        name_search(cache, &search);
        if (search.match != MATCH_HASH)
            return search.match == MATCH_NAME ? -EEXIST : name_vacate(cache, &search);
        err = name_compare(cache, &search);
        if (err)
            return err;
    }
}

int name_create(struct cache *cache, uint64_t parent, const char *name, const char *target,
                struct node *node)
{
    uint32_t size = S_ISLNK(node->mode) ? strlen(target) : 0;
    int err = prepare_name(cache, parent, name, 2 * RECORD_HEADER_BYTES + strlen(name) + size);

    if (err)
        return err;
    node->size = size;
    node_modify(node, env_wall_time(cache->env));
    err = file_make(cache, parent, name, size, node);
    if (err)
        return err;
    if (size)
        dirty_write(&cache->dirty, ram_find(&cache->ram, node->ino, 0), 0, target, size);
    tree_link(cache->tree, node, 0, parent, name);
    return 0;
}

int ucfs_create(struct ucfs *volume, uint64_t parent, const char *name, uint32_t mode,
                const char *target, const struct ucfs_caller *owner, struct ucfs_attr *attr)
{
    struct node node = {.mode = mode, .uid = owner ? owner->uid : 0, .gid = owner ? owner->gid : 0};
    int err = name_check(name);

    if (!err)
        err = check_kind(mode, target);
    if (err)
        return err;

    struct cache *cache = volume_enter(volume);
    apache_note_create(&cache->eviction, parent, name, &node);
    err = name_create(cache, parent, name, target, &node);
    if (!err)
        attr_fill(cache, &node, attr);
    return volume_leave(cache, err);
}

/* ---- Removing ---- */

void name_remove(struct cache *cache, struct node *node, uint32_t parent, bool urgent)
{
    front_invalidate(&cache->ram, node->ino);
    evict_cancel(&cache->eviction, node->ino);
    if (index_refs(cache->index, node->ino)) {
        node->ctime = env_wall_time(cache->env);
        tree_update_unlogged(cache->tree, node);
    }
    tree_unlink(cache->tree, node, parent, urgent);
    cache->env->counters.deletes++;
}

/* Two names cannot have one hash, so the older file goes, as if evicted. */
static int displace(struct cache *cache, struct node *node)
{
    const struct ucfs_hooks *hooks = &cache->env->hooks;
    const struct piece *head = ram_find(&cache->ram, node->ino, 0);

    if (node_is_protected(node)) {
        report(hooks, LOG_WARNING, "a name is refused: that of inode %u has its hash", node->ino);
        return -ENOSPC;
    }
    report(hooks, LOG_WARNING, "inode %u is dropped: another name has its hash", node->ino);
    if (hooks->reclaim && index_refs(cache->index, node->ino)) {
        char *name = must_copy_text(piece_key(head), head->key_length);

        hooks->reclaim(hooks->context, head->parent, name);
        free(name);
    }
    name_remove(cache, node, head->parent, true);
    return 0;
}

int name_vacate(struct cache *cache, struct search *search)
{
    if (search->match == MATCH_OTHER)
        return displace(cache, &search->node);
    if (search_found(search))
        name_remove(cache, &search->node, search->parent, false);
    return 0;
}

int name_unlink(struct cache *cache, uint64_t parent, const char *name, bool directory)
{
    struct search search = {.parent = parent, .name = name};
    struct node *node = &search.node;
    int err = name_check(name);

    if (!err && directory && name_find(cache, parent, name, node) == 0 && node->children)
        directory_reap(cache, node->ino);
    /* Whether or not there is room: deleting is how room comes back. */
    if (!err && admission_make_room(&cache->admission, 0) == -EROFS)
        err = -EROFS;
    if (!err)
        err = directory_get(cache, parent, node);
    if (!err)
        err = name_resolve(cache, &search, false);
    if (err || !search_found(&search))
        return err ? err : -ENOENT;
    if (S_ISDIR(node->mode) != directory)
        return directory ? -ENOTDIR : -EISDIR;
    if (node->children)
        return -ENOTEMPTY;
    name_remove(cache, node, parent, !directory);
    return 0;
}

int ucfs_unlink(struct ucfs *volume, uint64_t parent, const char *name)
{
    struct cache *cache = volume_enter(volume);

    return volume_leave(cache, name_unlink(cache, parent, name, false));
}

int ucfs_rmdir(struct ucfs *volume, uint64_t parent, const char *name)
{
    struct cache *cache = volume_enter(volume);

    return volume_leave(cache, name_unlink(cache, parent, name, true));
}
