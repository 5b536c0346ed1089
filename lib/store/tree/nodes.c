/* Nodes, their names and their references. */
#include "store/tree/private.h"

void tree_watch_content(struct tree *tree, void (*gone)(void *context, uint32_t ino), void *context)
{
    tree->content_gone = gone;
    tree->content_context = context;
}

void tree_destroy(struct tree *tree)
{
    map_clear(&tree->unevictable.by_cluster);
    map_clear(&tree->unevictable.busy);
    map_clear(&tree->unlinked);
    map_clear(&tree->unmirrored);
}

void tree_put(struct tree *tree, const struct node *node)
{
    index_put(tree->index, node);
    shadow_log_node(&tree->env->shadow, node);
}

static void set_unlinked(struct tree *tree, const struct node *node, bool unlinked)
{
    if (unlinked == index_is_unlinked(tree->index, node->ino))
        return;
    unevictable_count_node(tree, node, false);
    index_set_unlinked(tree->index, node->ino, unlinked);
    unevictable_count_node(tree, node, true);
    if (unlinked)
        map_set_number(&tree->unlinked, node->ino, true);
    else
        map_remove(&tree->unlinked, node->ino);
}

int tree_add(struct tree *tree, struct node *node)
{
    if (!node->ino)
        node->ino = index_pick_ino(tree->index, members_inodes_max(tree->members));
    if (!node->ino)
        return -ENOSPC;
    tree_put(tree, node);
    set_unlinked(tree, node, true);
    return 0;
}

void tree_update(struct tree *tree, const struct node *node)
{
    tree_put(tree, node);
    if (!index_is_unlinked(tree->index, node->ino))
        journal_log_node_later(tree->journal, node->ino);
}

void tree_update_unlogged(struct tree *tree, const struct node *node)
{
    tree_put(tree, node);
}

void tree_set_flags(struct tree *tree, struct node *node, unsigned flags)
{
    unevictable_count_node(tree, node, false);
    node->flags = flags;
    unevictable_count_node(tree, node, true);
    tree_update(tree, node);
}

/* ---- Names and references ---- */

void tree_relog(struct tree *tree, const struct node *node, const struct name_entry *name)
{
    struct copies copies;

    journal_log_name(tree->journal, name);
    journal_log_node(tree->journal, node);
    for_each_piece (piece, tree->index, node) {
        index_get_copies(tree->index, node, piece, &copies);
        if (piece)
            journal_log_piece(tree->journal, node->ino, piece, &copies);
    }
    index_set_relogged(tree->index, node->ino, true);
}

static void count_child(struct tree *tree, uint32_t parent, const struct node *child, bool add)
{
    struct node directory;

    if (!index_get(tree->index, parent, &directory) || !S_ISDIR(directory.mode))
        return; /* an orphan, which damage to the journal can leave */
    directory.children = add ? directory.children + 1 : excess(directory.children, 1);
    if (S_ISDIR(child->mode))
        directory.subdirs = add ? directory.subdirs + 1 : excess(directory.subdirs, 1);
    tree->directories_emptied += add ? S_ISDIR(child->mode) : !directory.children;
    node_modify(&directory, env_wall_time(tree->env));
    tree_update(tree, &directory);
}

static void detach(struct tree *tree, const struct node *node, uint32_t parent)
{
    index_unlink(tree->index, node->ino);
    catalog_remove(tree->catalog, parent, node->ino);
    count_child(tree, parent, node, false);
}

void tree_link(struct tree *tree, struct node *node, uint32_t old_parent, uint32_t parent,
               const char *name)
{
    struct name_entry entry = {node->ino, parent, old_parent, strlen(name), name};

    if (old_parent)
        detach(tree, node, old_parent);
    node->hash = name_hash(&tree->env->super, parent, name, entry.length);
    if (S_ISDIR(node->mode))
        node->parent = parent;
    tree_put(tree, node);
    if (S_ISDIR(node->mode))
        index_set_short_name(tree->index, node->ino, name, entry.length);
    index_link(tree->index, node->ino);
    set_unlinked(tree, node, false);
    tree_relog(tree, node, &entry);
    shadow_log_entry(&tree->env->shadow, &(struct entry){ENTRY_NAME, .name = entry});
    catalog_add(tree->catalog, &entry, tree->journal->begun_block);
    count_child(tree, parent, node, true);
}

static void destroy(struct tree *tree, struct node *node)
{
    tree_drop_content(tree, node);
    tree_dequeue_mirror(tree, node->ino);
    tree_set_busy(tree, node->ino, ~0u, false);
    index_remove(tree->index, node->ino);
    map_remove(&tree->unlinked, node->ino);
    shadow_log(&tree->env->shadow, &(struct shadow_record){SHADOW_REMOVE, .ino = node->ino});
}

void tree_unlink(struct tree *tree, struct node *node, uint32_t parent, bool urgent)
{
    struct entry entry = {ENTRY_DELETE, .deletion = {node->ino, parent, node->hash, urgent}};

    journal_log_delete(tree->journal, &entry.deletion);
    shadow_log_entry(&tree->env->shadow, &entry);
    detach(tree, node, parent);
    if (index_refs(tree->index, node->ino))
        set_unlinked(tree, node, true);
    else
        destroy(tree, node);
}

void tree_reap(struct tree *tree, struct node *node, uint32_t parent)
{
    if (!(node->flags & NODE_LOST))
        tree_lose(tree, node);
    tree_unlink(tree, node, parent, true);
}

void tree_hold(struct tree *tree, uint32_t ino)
{
    index_set_refs(tree->index, ino, index_refs(tree->index, ino) + 1);
}

uint64_t tree_release(struct tree *tree, uint32_t ino, uint64_t refs)
{
    uint64_t left = excess(index_refs(tree->index, ino), refs);
    struct node node;

    index_set_refs(tree->index, ino, left);
    if (!left && index_is_unlinked(tree->index, ino) && index_get(tree->index, ino, &node))
        destroy(tree, &node);
    return left;
}
