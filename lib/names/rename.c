/* A file's head holds its name, so renaming one rewrites its head. A directory has none. */
#include "names/volume.h"

struct renaming {
    uint64_t parent, new_parent;
    unsigned flags;
    uint32_t unnamed; /* the file that gets its first name; `parent` is then 0 */
    struct search from, to;
};

static bool is_within(struct cache *cache, uint32_t ino, uint32_t ancestor)
{
    struct node directory;

    while (ino != ancestor && ino != UCFS_ROOT && index_get(cache->index, ino, &directory))
        ino = directory.parent;
    return ino == ancestor;
}

static int fetch_unnamed(struct cache *cache, struct renaming *renaming)
{
    struct node *node = &renaming->from.node;

    if (!index_get(cache->index, renaming->unnamed, node) ||
        !index_is_unlinked(cache->index, node->ino))
        return -ESTALE;
    renaming->from.match = MATCH_NAME;
    return tree_is_lost(cache->tree, node) ? -EIO : 0;
}

/* Does not wait. */
static int search_both(struct cache *cache, struct renaming *renaming)
{
    struct node directory;
    int err = renaming->unnamed ? 0 : directory_get(cache, renaming->parent, &directory);

    if (!err)
        err = directory_get(cache, renaming->new_parent, &directory);
    if (err)
        return err;
    name_search(cache, &renaming->to);
    if (renaming->unnamed)
        return fetch_unnamed(cache, renaming);
    name_search(cache, &renaming->from);
    return search_found(&renaming->from) ? 0 : -ENOENT;
}

static bool is_to_itself(const struct renaming *renaming)
{
    return renaming->to.match != MATCH_NONE && renaming->to.node.ino == renaming->from.node.ino;
}

/* A file's head holds its name. And giving up Squid's must not be a way round the limit. */
static bool exceeds_pin_max(struct cache *cache, const struct renaming *renaming)
{
    const struct node *node = &renaming->from.node;
    uint64_t growth = excess(strlen(renaming->to.name), strlen(renaming->from.name));

    return !S_ISDIR(node->mode) && node->flags & NODE_PINNED &&
           !name_is_squid_index(renaming->to.name) &&
           (growth || name_is_squid_index(renaming->from.name)) &&
           pins_admit(&cache->pins, 0, growth);
}

/* What rename(2) would say to the two nodes. */
static int examine(struct cache *cache, const struct renaming *renaming)
{
    const struct node *node = &renaming->from.node;
    const struct node *replaced = &renaming->to.node;

    if (search_found(&renaming->to) && renaming->flags & UCFS_RENAME_NOREPLACE)
        return -EEXIST;
    if (S_ISDIR(node->mode) && is_within(cache, renaming->new_parent, node->ino))
        return -EINVAL;
    if (exceeds_pin_max(cache, renaming))
        return -EDQUOT;
    if (!search_found(&renaming->to) || is_to_itself(renaming))
        return 0;
    if (S_ISDIR(node->mode) != S_ISDIR(replaced->mode))
        return S_ISDIR(node->mode) ? -ENOTDIR : -EISDIR;
    return replaced->children ? -ENOTEMPTY : 0;
}

/* 0 if everything is at hand; 1 if it has waited, and the names must be searched again. */
static int fetch(struct cache *cache, struct renaming *renaming)
{
    struct node *node = &renaming->from.node;
    struct piece *head;

    if (search_needs_comparing(&renaming->to))
        return name_compare(cache, &renaming->to) ?: 1;
    if (search_needs_comparing(&renaming->from))
        return name_compare(cache, &renaming->from) ?: 1;

    int result = examine(cache, renaming);
    if (result || S_ISDIR(node->mode))
        return result;
    result = load_checked(&cache->loader, node->ino, 0, 0, node, &head);
    /* If the file has gone meanwhile, the next round says so. */
    return !result || (result == -EIO && !(node->flags & NODE_LOST)) ? result : 1;
}

static int prepare(struct cache *cache, struct renaming *renaming)
{
    int result;

    if (!search_both(cache, renaming) && search_found(&renaming->to) && renaming->to.node.children)
        directory_reap(cache, renaming->to.node.ino);
    do {
        result = admission_make_room(&cache->admission, 0);
        if (!result)
            result = search_both(cache, renaming);
        if (!result)
            result = fetch(cache, renaming);
    } while (result > 0);
    return result;
}

static int rename_node(struct cache *cache, struct renaming *renaming)
{
    struct node *node = &renaming->from.node;
    const char *name = renaming->to.name;
    int err = is_to_itself(renaming) ? 0 : name_vacate(cache, &renaming->to);

    if (err || (is_to_itself(renaming) && search_found(&renaming->to)))
        return err;
    if (!S_ISDIR(node->mode)) {
        if (name_is_squid_index(name) || node->flags & NODE_PINNED)
            pins_set(&cache->pins, node, true);
        dirty_set_key(&cache->dirty, content_mark_dirty(cache, node, 0), renaming->new_parent,
                      name);
    }
    evict_note_named(&cache->eviction, node->ino, renaming->new_parent, name);
    pins_note_name(&cache->pins, node->ino, name);
    node->ctime = env_wall_time(cache->env);
    tree_link(cache->tree, node, renaming->parent, renaming->new_parent, name);
    return 0;
}

/* May wait. */
static void look_for_apache(struct cache *cache, const struct renaming *renaming)
{
    const struct piece *head = ram_find(&cache->ram, renaming->from.node.ino, 0);
    struct record record = head ? piece_record(head) : (struct record){0};

    if (apache_is_header(&record))
        apache_note_header(&cache->eviction, renaming->new_parent, renaming->to.name,
                           renaming->from.node.uid);
}

static int carry_out(struct ucfs *volume, struct renaming *renaming)
{
    int err = name_check(renaming->to.name);

    if (err)
        return err;

    struct cache *cache = volume_enter(volume);
    err = prepare(cache, renaming);
    if (!err)
        err = rename_node(cache, renaming);
    if (!err) {
        volume_note_done(cache);
        look_for_apache(cache, renaming);
    }
    return volume_leave(cache, err);
}

int ucfs_rename(struct ucfs *volume, uint64_t parent, const char *name, uint64_t new_parent,
                const char *new_name, unsigned flags)
{
    struct renaming renaming = {
        .parent = parent,
        .new_parent = new_parent,
        .flags = flags,
        .from = {.parent = parent, .name = name},
        .to = {.parent = new_parent, .name = new_name},
    };
    int err = flags & ~UCFS_RENAME_NOREPLACE ? -EINVAL : name_check(name);

    return err ? err : carry_out(volume, &renaming);
}

int host_link(struct ucfs *volume, uint32_t ino, uint64_t parent, const char *name, unsigned flags)
{
    struct renaming renaming = {
        .new_parent = parent,
        .flags = flags,
        .unnamed = ino,
        .from = {.name = ""},
        .to = {.parent = parent, .name = name},
    };

    return carry_out(volume, &renaming);
}
