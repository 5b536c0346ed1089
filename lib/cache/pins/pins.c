#include <inttypes.h>

#include "cache/pins/pins.h"

void pins_destroy(struct pins *pins)
{
    map_clear(&pins->exempt);
    map_clear(&pins->unseen);
}

bool name_is_squid_index(const char *name)
{
    return strncmp(name, "swap.state", strlen("swap.state")) == 0;
}

void pins_note_name(struct pins *pins, uint32_t ino, const char *name)
{
    pins_forget(pins, ino);
    if (name_is_squid_index(name))
        map_set_number(&pins->exempt, ino, true);
}

void pins_note_inherited(struct pins *pins, const struct node *node)
{
    if (node->flags & NODE_PINNED && S_ISREG(node->mode) && pins->env->config.pin_max < 100)
        map_set_number(&pins->unseen, node->ino, true);
}

void pins_forget(struct pins *pins, uint32_t ino)
{
    map_remove(&pins->exempt, ino);
    map_remove(&pins->unseen, ino);
}

uint64_t pins_bytes(const struct pins *pins)
{
    const struct unevictable *stored = &pins->tree->unevictable;

    return stored->pinned_bytes + stored->pinned_copy_bytes + pins->dirty->pinned_bytes;
}

/* Second copies are made later, so they are charged for now, as far as they ever could be made. */
int pins_admit(struct pins *pins, uint32_t ino, uint64_t growth)
{
    if (pins->env->config.pin_max == 100 || map_get_number(&pins->exempt, ino))
        return 0;

    uint64_t bytes = pins->tree->unevictable.pinned_bytes + pins->dirty->pinned_bytes / 2 + growth;
    if (bytes + MIN(bytes, mirror_budget(pins->placement)) <=
        pins->accounting->capacity / 100 * pins->env->config.pin_max)
        return 0;
    pins->env->counters.pins_refused++;
    if (powerof2(pins->env->counters.pins_refused))
        report(&pins->env->hooks, LOG_WARNING,
               "pinned files may take no more than pin_max=%" PRIu64 "; see ucfs ls --pinned",
               pins->env->config.pin_max);
    return -EDQUOT;
}

static void drop_mirrors(struct pins *pins, struct node *node)
{
    struct copies copies;

    for_each_piece (piece, pins->index, node) {
        index_get_copies(pins->index, node, piece, &copies);
        if (copies.count > 1 && cluster_is_online(pins->clusters, copies.places[0].cluster)) {
            copies.count = 1;
            tree_place(pins->tree, node, piece, &copies);
        }
    }
}

void pins_set(struct pins *pins, struct node *node, bool pinned)
{
    bool was_pinned = node->flags & NODE_PINNED;

    tree_set_flags(pins->tree, node,
                   pinned ? node->flags | NODE_PINNED : node->flags & ~NODE_PINNED);
    dirty_note_pin(pins->dirty, node->ino);
    if (node_is_protected(node))
        tree_queue_mirror(pins->tree, node->ino, 0);
    else if (was_pinned)
        drop_mirrors(pins, node);
}
