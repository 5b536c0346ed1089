/* From the index as replay leaves it to a tree that agrees with the clusters. */
#include <unistd.h>

#include "store/tree/private.h"

/* Returns the copies that can still be there, and counts them as live. */
static struct copies claim_copies(struct tree *tree, const struct copies *logged)
{
    struct copies kept = {0};

    for (unsigned i = 0; i < logged->count; i++) {
        const struct place *place = &logged->places[i];

        if (!cluster_claim_place(tree->clusters, place))
            continue;
        tree->env->counters.copy_bytes += kept.count ? place->length : 0;
        kept.places[kept.count++] = *place;
    }
    return kept;
}

static uint64_t digest_of(uint32_t piece, const struct copies *copies)
{
    uint64_t digest = 0;

    for (unsigned i = 0; piece && i < copies->count; i++)
        digest += place_digest(piece, &copies->places[i]);
    return digest;
}

static bool lacks_head(const struct tree *tree, const struct node *node)
{
    if (node->head.count || S_ISDIR(node->mode) || node->flags & NODE_LOST)
        return false;
    /* A predecessor may have had it in RAM, or only have set the number aside. */
    return !map_get(&tree->env->shadow.pieces, key_pair(node->ino, 0)) &&
           (node->size || !index_is_unlinked(tree->index, node->ino));
}

/* Returns whether the node has all its pieces. */
static bool load_node(struct tree *tree, struct node *node)
{
    bool whole = !lacks_head(tree, node);
    uint64_t unexplained = node->digest;
    struct copies logged;

    if (index_is_unlinked(tree->index, node->ino))
        map_set_number(&tree->unlinked, node->ino, true);
    for_each_piece (piece, tree->index, node) {
        index_get_copies(tree->index, node, piece, &logged);
        unexplained -= digest_of(piece, &logged);

        struct copies kept = claim_copies(tree, &logged);
        unevictable_count_piece(tree, node, &kept, true);
        whole &= kept.count && piece < pieces_in(tree->env, node->size);
        if (node_is_protected(node) && !copies_are_mirrored(tree->clusters, &kept))
            tree_queue_mirror(tree, node->ino, 0);
        if (kept.count == logged.count)
            continue;
        node->digest += digest_of(piece, &kept) - digest_of(piece, &logged);
        tree_put_copies(tree, node, piece, &kept);
        tree_log_piece(tree, node, piece, &kept);
    }
    if (unexplained) {
        node->digest -= unexplained;
        tree_put(tree, node);
    }
    return whole && !unexplained;
}

/* Losing a file can empty a cluster, so that waits until every cluster's count is complete. */
void tree_load(struct tree *tree)
{
    VECTOR(uint32_t) damaged = {0};
    struct node node;

    for (uint32_t ino = UCFS_ROOT; ino < tree->index->limit; ino++)
        if (index_get(tree->index, ino, &node) && !load_node(tree, &node))
            *vector_push(&damaged) = ino;
    for (size_t i = 0; i < damaged.count; i++) {
        index_get(tree->index, damaged.items[i], &node);
        tree_lose(tree, &node);
    }
    if (damaged.count)
        report(&tree->env->hooks, LOG_WARNING, "%zu objects were on a lost device, or are damaged",
               damaged.count);
    vector_free(&damaged);
}

bool tree_make_root(struct tree *tree)
{
    struct node root = {.ino = UCFS_ROOT,
                        .mode = S_IFDIR | 0755,
                        .uid = geteuid(),
                        .gid = getegid(),
                        .parent = UCFS_ROOT};

    if (index_marks(tree->index, UCFS_ROOT))
        return false;
    node_modify(&root, env_wall_time(tree->env));
    tree_put(tree, &root);
    journal_log_node(tree->journal, &root);
    return true;
}
