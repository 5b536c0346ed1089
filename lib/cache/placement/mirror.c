/* Restores the second copies of protected files, without ever letting go of the first. */
#include "cache/placement/private.h"

#define STEP_PIECES 16

static bool lacks_a_mirror(const struct placement *placement, const struct node *node,
                           uint32_t index)
{
    struct copies copies;

    index_get_copies(placement->index, node, index, &copies);
    return copies.count && !copies_are_mirrored(placement->clusters, &copies);
}

/* The next such piece from `index` on, or NO_PIECE. */
static uint32_t next_unmirrored(struct placement *placement, uint32_t ino, uint32_t index)
{
    struct node node;

    if (!index_get(placement->index, ino, &node) || !node_is_protected(&node))
        return NO_PIECE;
    while ((index = index_next_piece(placement->index, &node, index)) != NO_PIECE &&
           !lacks_a_mirror(placement, &node, index))
        index++;
    return index;
}

static bool has_room(struct placement *placement)
{
    struct space space = space_measure(placement->accounting);

    return space.roomy_members >= MIN(members_online(placement->members), 2) &&
           !space_is_short(&space) && space.used < space.usable;
}

/* Deals with one piece of one queued file. -EIO if the device is not answering. */
static int mirror_next_piece(struct placement *placement)
{
    struct tree *tree = placement->tree;
    uint32_t from;
    uint32_t ino = tree_next_to_mirror(tree, &from);
    uint32_t index = next_unmirrored(placement, ino, from);
    struct piece *piece;
    struct node node;

    bool over_budget =
        index != NO_PIECE && !layout_may_mirror(placement, placement->env->piece_bytes);
    if (over_budget) {
        tree_miss_copy(tree, ino);
        map_set_number(&placement->over_budget, ino, true);
    }
    if (index == NO_PIECE || over_budget) {
        tree_dequeue_mirror(tree, ino);
        return 0;
    }
    tree_queue_mirror(tree, ino, index + 1);

    int result = load_piece(placement->loader, ino, index, LOAD_GROUP, &node, &piece);
    if (result == -EIO && !(node.flags & NODE_LOST)) {
        tree_queue_mirror(tree, ino, 0);
        return result;
    }
    if (result >= 0 && piece && lacks_a_mirror(placement, &node, index))
        layout_mirror(placement, &node, piece);
    return 0;
}

int mirror_step(struct placement *placement)
{
    const struct map *queue = &placement->tree->unmirrored;
    unsigned steps = 0;
    int err = 0;

    for (; !err && steps < STEP_PIECES && queue->count && has_room(placement); steps++)
        err = mirror_next_piece(placement);
    if (!err && steps)
        err = writer_flush(placement->records, false);
    return err < 0 ? err : steps > 0;
}

void mirror_retry(struct placement *placement)
{
    struct map *waiting = &placement->over_budget;

    if (placement->tree->unmirrored.count || !waiting->count ||
        !layout_may_mirror(placement, placement->env->piece_bytes))
        return;

    uint32_t ino = map_next_from(waiting, &placement->over_budget_cursor)->key;
    map_remove(waiting, ino);
    tree_queue_mirror(placement->tree, ino, 0);
}

void mirror_survey(struct placement *placement)
{
    unsigned changes = placement->members->failed + placement->members->joined;
    struct node node;

    if (changes == placement->member_changes)
        return;
    placement->member_changes = changes;
    front_expire(placement->ram);
    for (uint32_t ino = UCFS_ROOT; ino < placement->index->limit; ino++) {
        env_yield_sometimes(placement->env, ino);
        if (!index_get(placement->index, ino, &node))
            continue;
        if (node_is_protected(&node) && index_next_piece(placement->index, &node, 0) != NO_PIECE)
            tree_queue_mirror(placement->tree, ino, 0);
        if (placement->env->hooks.expire && index_refs(placement->index, ino) &&
            tree_is_lost(placement->tree, &node))
            placement->env->hooks.expire(placement->env->hooks.context, ino);
    }
}

void placement_destroy(struct placement *placement)
{
    map_clear(&placement->over_budget);
}
