#include "store/tree.h"

#include "store/space.h"

static bool is_linked(const struct store *store, uint32_t ino)
{
    return !index_marks(&store->index, ino)->unlinked;
}

static void set_unlinked(struct store *store, const struct node *node, bool unlinked)
{
    if (unlinked != is_linked(store, node->ino))
        return;
    unevictable_count_node(store, node, false);
    index_marks(&store->index, node->ino)->unlinked = unlinked;
    unevictable_count_node(store, node, true);
}

int tree_add(struct store *store, struct node *node)
{
    node->ino = index_pick_ino(&store->index, space_inodes_max(store));
    if (!node->ino)
        return -ENOSPC;
    index_put(&store->index, node);
    set_unlinked(store, node, true);
    return 0;
}

void tree_update(struct store *store, const struct node *node)
{
    index_put(&store->index, node);
    if (is_linked(store, node->ino))
        journal_append_node_later(store, node->ino);
}

void tree_set_flags(struct store *store, struct node *node, unsigned flags)
{
    unevictable_count_node(store, node, false);
    node->flags = flags;
    unevictable_count_node(store, node, true);
    tree_update(store, node);
}

/* ---- Pieces ---- */

static void account(struct store *store, struct node *node, uint32_t piece,
                    const struct copies *copies, bool add)
{
    for (unsigned i = 0; i < copies->count; i++) {
        const struct place *place = &copies->places[i];
        uint64_t digest = piece ? place_digest(piece, place) : 0;
        uint64_t spare = i ? place->length : 0;

        (add ? cluster_add_live : cluster_remove_live)(store, place);
        node->digest += add ? digest : -digest;
        store->counters.copy_bytes += add ? spare : -spare;
    }
    unevictable_count_piece(store, node, copies, add);
}

static void set_copies(struct store *store, struct node *node, uint32_t piece,
                       const struct copies *copies)
{
    struct copies old;

    index_get_copies(&store->index, node, piece, &old);
    /* Adding comes first, or a cluster that keeps a copy could seem empty for a moment. */
    account(store, node, piece, copies, true);
    account(store, node, piece, &old, false);
    index_set_copies(&store->index, node, piece, copies);
}

static void log_piece(struct store *store, uint32_t ino, uint32_t piece,
                      const struct copies *copies)
{
    journal_append(store, &(struct entry){.type = ENTRY_PIECE, .piece = {ino, piece, *copies}});
}

void tree_place(struct store *store, struct node *node, uint32_t piece, const struct copies *copies)
{
    set_copies(store, node, piece, copies);
    tree_log_piece(store, node, piece, copies);
}

void tree_log_piece(struct store *store, const struct node *node, uint32_t piece,
                    const struct copies *copies)
{
    if (!copies->count || !is_linked(store, node->ino))
        return;
    if (piece)
        log_piece(store, node->ino, piece, copies);
    journal_append_node_later(store, node->ino);
}

static void drop_pieces(struct store *store, struct node *node, uint32_t from)
{
    static const struct copies none;

    for (uint32_t last; (last = index_last_piece(&store->index, node->ino)) >= MAX(from, 1);)
        set_copies(store, node, last, &none);
    if (!from)
        set_copies(store, node, 0, &none);
}

void tree_resize(struct store *store, struct node *node, uint64_t size)
{
    drop_pieces(store, node, pieces_in(store, size));
    node->size = size;
    index_put(&store->index, node);
    /* At once: if the file grows again, only this entry says that the old pieces went. */
    if (is_linked(store, node->ino))
        journal_append_node(store, node);
}

static void drop_content(struct store *store, struct node *node)
{
    if (store->content_gone)
        store->content_gone(store->content_context, node->ino);
    drop_pieces(store, node, 0);
}

void tree_lose(struct store *store, struct node *node)
{
    drop_content(store, node);
    if (!S_ISDIR(node->mode)) /* a directory's head holds only its extended attributes */
        node->flags |= NODE_LOST;
    tree_resize(store, node, 0);
    store->counters.objects_lost++;
    if (store->hooks.expire && index_refs(&store->index, node->ino))
        store->hooks.expire(store->hooks.context, node->ino);
}

void tree_miss_copy(struct store *store, uint32_t ino)
{
    map_set_number(&store->unmirrored, ino, 1);
    store->counters.copies_missed++;
    if (powerof2(store->counters.copies_missed))
        report(&store->hooks, LOG_NOTICE,
               "inode %u is without a second copy, until there is room for one", ino);
}

void tree_drop_copy(struct store *store, struct node *node, uint32_t piece,
                    const struct place *place)
{
    struct copies old;
    struct copies rest = {0};

    index_get_copies(&store->index, node, piece, &old);
    for (unsigned i = 0; i < old.count; i++)
        if (!place_equal(&old.places[i], place))
            rest.places[rest.count++] = old.places[i];
    if (!rest.count) {
        tree_lose(store, node);
        return;
    }
    tree_place(store, node, piece, &rest);
    if (node_is_protected(node))
        tree_miss_copy(store, node->ino);
}

static bool any_online(const struct store *store, const struct copies *copies)
{
    for (unsigned i = 0; i < copies->count; i++)
        if (cluster_is_online(store, copies->places[i].cluster))
            return true;
    return false;
}

bool tree_is_lost(const struct store *store, const struct node *node)
{
    struct copies copies;

    if (!store->any_failed || S_ISDIR(node->mode) || node->flags & NODE_LOST)
        return node->flags & NODE_LOST;
    for_each_piece (piece, store, node) {
        index_get_copies(&store->index, node, piece, &copies);
        if (!any_online(store, &copies))
            return true;
    }
    return false;
}

bool copies_are_mirrored(const struct store *store, const struct copies *copies)
{
    bool one_device = members_online(store) == 1;
    uint32_t first = NO_CLUSTER;

    for (unsigned i = 0; i < copies->count; i++) {
        uint32_t id = copies->places[i].cluster;

        if (!cluster_is_online(store, id))
            continue;
        if (first == NO_CLUSTER)
            first = id;
        else if (one_device ? id != first : cluster_device(id) != cluster_device(first))
            return true;
    }
    return false;
}

/* ---- Names ---- */

void tree_restate(struct store *store, const struct node *node, const struct name_entry *name)
{
    struct copies copies;

    journal_append(store, &(struct entry){.type = ENTRY_NAME, .name = *name});
    store->journal.names++;
    store->journal.name_bytes += name->length;
    journal_append_node(store, node);
    for_each_piece (piece, store, node) {
        index_get_copies(&store->index, node, piece, &copies);
        if (piece)
            log_piece(store, node->ino, piece, &copies);
    }
    index_marks(&store->index, node->ino)->restated = true;
}

bool tree_name_is_current(const struct store *store, const struct name_entry *name,
                          struct node *node)
{
    return index_get(&store->index, name->ino, node) && is_linked(store, name->ino) &&
           node->hash == name_hash(&store->super, name->parent, name->text, name->length);
}

static void count_child(struct store *store, uint32_t parent, const struct node *child, bool add)
{
    struct node directory;

    if (!index_get(&store->index, parent, &directory) || !S_ISDIR(directory.mode))
        return; /* an orphan, which damage to the journal can leave */
    directory.children = add ? directory.children + 1 : excess(directory.children, 1);
    if (S_ISDIR(child->mode))
        directory.subdirs = add ? directory.subdirs + 1 : excess(directory.subdirs, 1);
    store->directories_emptied += add ? S_ISDIR(child->mode) : !directory.children;
    node_modify(&directory, store_wall_time(store));
    tree_update(store, &directory);
}

static void detach(struct store *store, const struct node *node, uint32_t parent)
{
    index_unlink(&store->index, node->ino);
    catalog_remove(&store->catalog, parent, node->ino);
    count_child(store, parent, node, false);
}

void tree_link(struct store *store, struct node *node, uint32_t old_parent, uint32_t parent,
               const char *name)
{
    struct name_entry entry = {node->ino, parent, old_parent, strlen(name), name};

    if (old_parent)
        detach(store, node, old_parent);
    node->hash = name_hash(&store->super, parent, name, entry.length);
    if (S_ISDIR(node->mode))
        node->parent = parent;
    index_put(&store->index, node);
    if (S_ISDIR(node->mode))
        index_set_short_name(&store->index, node->ino, name, entry.length);
    index_link(&store->index, node->ino);
    set_unlinked(store, node, false);
    tree_restate(store, node, &entry);
    catalog_add(&store->catalog, &entry, store->journal.begun_block);
    count_child(store, parent, node, true);
}

static void destroy(struct store *store, struct node *node)
{
    drop_content(store, node);
    map_remove(&store->unmirrored, node->ino);
    unevictable_set_busy(store, node->ino, ~0u, false);
    index_remove(&store->index, node->ino);
}

void tree_unlink(struct store *store, struct node *node, uint32_t parent, bool urgent)
{
    struct journal *journal = &store->journal;

    map_remove(&journal->stale_nodes, node->ino);
    journal_append(store, &(struct entry){.type = ENTRY_DELETE,
                                          .deletion = {node->ino, parent, node->hash, urgent}});
    if (urgent && !journal->deletes++)
        journal->deleted_at = store_steady_time(store) | 1;
    detach(store, node, parent);
    if (index_refs(&store->index, node->ino))
        set_unlinked(store, node, true);
    else
        destroy(store, node);
}

void tree_reap(struct store *store, struct node *node, uint32_t parent)
{
    if (!(node->flags & NODE_LOST))
        tree_lose(store, node);
    tree_unlink(store, node, parent, true);
}

void tree_hold(struct store *store, uint32_t ino)
{
    index_set_refs(&store->index, ino, index_refs(&store->index, ino) + 1);
}

uint64_t tree_release(struct store *store, uint32_t ino, uint64_t refs)
{
    uint64_t left = excess(index_refs(&store->index, ino), refs);
    struct node node;

    index_set_refs(&store->index, ino, left);
    if (!left && !is_linked(store, ino) && index_get(&store->index, ino, &node))
        destroy(store, &node);
    return left;
}
