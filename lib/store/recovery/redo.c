/*
 * The journal past the last commit. Recovery takes nothing from it but which committed files must
 * stay gone: all that have since been removed, under whatever name. The exception is a file that
 * was replaced. Its successor is lost, so it comes back, if its name has been in use ever since.
 *
 * A number is given out again only after a delete. So a number's first delete here is that of the
 * committed file, and later entries with that number are about other files.
 */
#include "store/recovery/private.h"

struct redo {
    struct store *store;
    struct map moved;      /* committed files since renamed: their directory at the commit */
    struct map replaced;   /* committed files since replaced: their directory */
    struct map successors; /* the file that now has a replaced one's name: that one */
    bool gaps;             /* blocks were lost, so `moved` may be wrong */
};

static bool get_committed_file(const struct redo *redo, uint32_t ino, struct node *node)
{
    return index_get(&redo->store->index, ino, node) && !S_ISDIR(node->mode);
}

/* The replaced file whose name has this hash, or 0. */
static uint32_t replaced_at(const struct redo *redo, uint64_t hash)
{
    uint32_t ino = index_find(&redo->store->index, hash);

    return map_get_number(&redo->replaced, ino) ? ino : 0;
}

/* Its name has fallen vacant. `ino` may be 0. */
static void drop_replaced(struct redo *redo, uint32_t ino)
{
    struct node node;

    if (get_committed_file(redo, ino, &node))
        tree_unlink(&redo->store->tree, &node, map_get_number(&redo->replaced, ino), true);
}

static void redo_name(struct redo *redo, const struct name_entry *name)
{
    uint32_t replaced = replaced_at(
        redo, name_hash(&redo->store->env.super, name->parent, name->text, name->length));
    struct node node;

    if (name->old_parent) {
        drop_replaced(redo, map_get_number(&redo->successors, name->ino));
        map_remove(&redo->successors, name->ino);
        if (get_committed_file(redo, name->ino, &node) && !map_get_number(&redo->moved, name->ino))
            map_set_number(&redo->moved, name->ino, name->old_parent);
    }
    if (replaced)
        map_set_number(&redo->successors, name->ino, replaced);
}

static void remove_committed_file(struct redo *redo, struct node *node,
                                  const struct delete_entry *deletion)
{
    uint32_t moved_from = map_get_number(&redo->moved, node->ino);
    bool same_name = node->hash == deletion->hash;

    if (same_name && !moved_from && !deletion->urgent && deletion->parent)
        map_set_number(&redo->replaced, node->ino, deletion->parent);
    else if (same_name)
        tree_unlink(&redo->store->tree, node, deletion->parent, true);
    else if (moved_from && !redo->gaps)
        tree_unlink(&redo->store->tree, node, moved_from, true);
    else if (!(node->flags & NODE_LOST))
        tree_lose(&redo->store->tree, node); /* which needs no directory */
}

static void redo_delete(struct redo *redo, const struct delete_entry *deletion)
{
    struct node node;

    map_remove(&redo->successors, deletion->ino);
    if (get_committed_file(redo, deletion->ino, &node) &&
        !map_get_number(&redo->replaced, deletion->ino))
        remove_committed_file(redo, &node, deletion);
    if (deletion->urgent)
        drop_replaced(redo, replaced_at(redo, deletion->hash));
}

static int redo_entry(void *context, const struct entry *entry)
{
    if (entry->type == ENTRY_NAME)
        redo_name(context, &entry->name);
    else if (entry->type == ENTRY_DELETE)
        redo_delete(context, &entry->deletion);
    return 0;
}

static void redo_segment(struct redo *redo, const struct segment *segment)
{
    struct store *store = redo->store;
    const struct segment *committed = &store->members.anchor.committed;
    bool shared = segment->generation == committed->generation;
    struct segment_blocks blocks;

    segment_read(&store->journal, segment, shared ? committed->blocks : 0, &blocks);
    redo->gaps |= blocks.lost > 0;
    segment_visit(&store->env.super, &blocks, redo_entry, redo);
    segment_blocks_free(&store->journal, &blocks);
}

/* Its segments stay as they are until a commit has those deletes again. False if some are lost. */
static bool hold_tail(struct store *store, segment_list *tail)
{
    const struct anchor *anchor = &store->members.anchor;

    if (anchor->written.generation == anchor->committed.generation &&
        anchor->written.blocks == anchor->committed.blocks)
        return true;

    int err = segment_chain(&store->journal, &anchor->written, anchor->committed.generation, tail);
    for (size_t i = 0; i < tail->count; i++)
        for (unsigned copy = 0; copy < JOURNAL_COPIES; copy++)
            cluster_hold_until_commit(&store->clusters, tail->items[i].clusters[copy]);
    return !err;
}

void recovery_hold_tail(struct store *store)
{
    segment_list tail = {0};

    hold_tail(store, &tail);
    vector_free(&tail);
}

void recovery_redo_deletes(struct store *store)
{
    struct redo redo = {.store = store};
    segment_list tail = {0};

    redo.gaps = !hold_tail(store, &tail);
    for (size_t i = 0; i < tail.count; i++)
        redo_segment(&redo, &tail.items[i]);
    map_clear(&redo.moved);
    map_clear(&redo.replaced);
    map_clear(&redo.successors);
    vector_free(&tail);
}
