/* Makes a tree again of what a journal with gaps has left. */
#include "store/recovery/private.h"

struct audit {
    uint8_t *reached;             /* a flag for each inode */
    VECTOR(uint32_t) directories; /* reached, and still to be listed */
};

/* Of two nodes that claim one name, the one that a lookup finds is kept. */
static bool reach(struct store *store, struct audit *audit, uint32_t parent,
                  const struct listed_name *name)
{
    struct node node;

    index_get(&store->index, name->ino, &node);
    if (audit->reached[name->ino] || index_find(&store->index, node.hash) != name->ino ||
        (S_ISDIR(node.mode) && node.parent != parent))
        return false;
    audit->reached[name->ino] = true;
    if (S_ISDIR(node.mode))
        *vector_push(&audit->directories) = name->ino;
    return true;
}

static void audit_directory(struct store *store, struct audit *audit, uint32_t ino)
{
    struct listing listing = {0};
    uint32_t children = 0;
    uint32_t subdirs = 0;
    struct node node;

    do {
        catalog_list(&store->catalog, ino, listing.next, &listing);
        for (size_t i = 0; i < listing.names.count; i++) {
            if (reach(store, audit, ino, &listing.names.items[i])) {
                children++;
                subdirs += S_ISDIR(listing.names.items[i].mode);
            }
        }
    } while (listing.next);
    listing_clear(&listing);
    index_get(&store->index, ino, &node);
    if (node.children == children && node.subdirs == subdirs)
        return;
    node.children = children;
    node.subdirs = subdirs;
    tree_update(&store->tree, &node);
}

void recovery_audit(struct store *store)
{
    struct audit audit = {.reached = must_alloc(store->index.limit)};
    uint64_t dropped = 0;
    struct node node;

    *vector_push(&audit.directories) = UCFS_ROOT;
    while (audit.directories.count)
        audit_directory(store, &audit, audit.directories.items[--audit.directories.count]);
    for (uint32_t ino = UCFS_ROOT + 1; ino < store->index.limit; ino++) {
        if (!audit.reached[ino] && index_get(&store->index, ino, &node)) {
            tree_unlink(&store->tree, &node, 0, false);
            dropped++;
        }
    }
    report(&store->env.hooks, LOG_ERR,
           "part of the journal was lost; %llu objects were left nameless",
           (unsigned long long)dropped);
    store->env.counters.objects_lost += dropped;
    compaction_request(&store->journal);
    vector_free(&audit.directories);
    free(audit.reached);
}
