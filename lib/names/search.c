/*
 * The index finds a node by its name's hash, and holds one node for each hash. Whether the name
 * itself is the same is told by a file's head, a directory's slot, or failing those the catalog.
 */
#include "names/volume.h"

static enum match match_in_ram(const struct cache *cache, const struct search *search)
{
    const struct node *node = &search->node;
    char name[SHORT_NAME_MAX + 1];

    if (!S_ISDIR(node->mode)) {
        const struct piece *head = ram_find(&cache->ram, node->ino, 0);

        if (!head)
            return MATCH_HASH;
        return head_has_key(head, search->parent, search->name) ? MATCH_NAME : MATCH_OTHER;
    }
    if (node->parent != search->parent)
        return MATCH_OTHER;
    index_get_short_name(cache->index, node->ino, name);
    if (!*name)
        return MATCH_HASH;
    return strcmp(name, search->name) == 0 ? MATCH_NAME : MATCH_OTHER;
}

void name_search(struct cache *cache, struct search *search)
{
    uint64_t hash =
        name_hash(&cache->env->super, search->parent, search->name, strlen(search->name));

    search->match = MATCH_NONE;
    if (!index_get(cache->index, index_find(cache->index, hash), &search->node))
        return;
    if (tree_is_lost(cache->tree, &search->node)) {
        tree_reap(cache->tree, &search->node, search->parent);
        return;
    }
    search->match = match_in_ram(cache, search);
    if (search->match == MATCH_HASH && search->compared == search->node.ino)
        search->match = search->compared_as;
}

int name_compare(struct cache *cache, struct search *search)
{
    char name[UCFS_NAME_MAX + 1];
    bool headless = S_ISDIR(search->node.mode);
    bool known = catalog_name(cache->catalog, search->parent, search->node.ino, headless, name);
    bool same = known && strcmp(name, search->name) == 0;
    struct piece *head;
    struct node node;

    /* A directory that the catalog does not know has just gone, as the next search will show. */
    if (same || headless) {
        search->compared = search->node.ino;
        search->compared_as = same || !known ? MATCH_NAME : MATCH_OTHER;
        return 0;
    }

    /* If the file has gone meanwhile, the next search says so. */
    int result = load_piece(&cache->loader, search->node.ino, 0, 0, &node, &head);
    return result == -EIO && !(node.flags & NODE_LOST) ? -EIO : 0;
}

int name_resolve(struct cache *cache, struct search *search, bool always)
{
    for (;;) {
        name_search(cache, search);
        if (always ? search->match != MATCH_HASH : !search_needs_comparing(search))
            return 0;

        int err = name_compare(cache, search);
        if (err)
            return err;
    }
}

int name_find(struct cache *cache, uint32_t parent, const char *name, struct node *node)
{
    struct search search = {.parent = parent, .name = name};

    name_search(cache, &search);
    *node = search.node;
    return search_found(&search) ? 0 : -ENOENT;
}
