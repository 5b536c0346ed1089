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

/* When the queue is empty, a file that was past the budget joins it again if there is some now. */
static bool has_work(struct placement *placement)
{
    if (!placement->tree->unmirrored.count && placement->over_budget.count &&
        layout_may_mirror(placement, placement->env->piece_bytes)) {
        uint32_t ino = map_next_from(&placement->over_budget, &placement->over_budget_cursor)->key;

        map_remove(&placement->over_budget, ino);
        tree_queue_mirror(placement->tree, ino, 0);
    }
    return placement->tree->unmirrored.count;
}

int mirror_step(struct placement *placement)
{
    unsigned steps = 0;

    for (; steps < STEP_PIECES && has_work(placement) && has_room(placement); steps++) {
        uint32_t from;
        uint32_t ino = tree_next_to_mirror(placement->tree, &from);
        uint32_t index = next_unmirrored(placement, ino, from);
        struct piece *piece;
        struct node node;

        bool over_budget =
            index != NO_PIECE && !layout_may_mirror(placement, placement->env->piece_bytes);
        if (over_budget) {
            tree_miss_copy(placement->tree, ino);
            map_set_number(&placement->over_budget, ino, true);
        }
        if (index == NO_PIECE || over_budget) {
            tree_dequeue_mirror(placement->tree, ino);
            continue;
        }
        tree_queue_mirror(placement->tree, ino, index + 1);
        if (load_piece(placement->loader, ino, index, LOAD_GROUP, &node, &piece) >= 0 && piece &&
            lacks_a_mirror(placement, &node, index))
            layout_mirror(placement, &node, piece);
    }

    int moved = steps ? writer_flush(placement->records, false) : 0;
    return moved < 0 ? moved : steps > 0;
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
