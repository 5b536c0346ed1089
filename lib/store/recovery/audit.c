/* Makes a tree again of what a journal with gaps has left. */
#include "store/recovery/private.h"

struct audit {
    uint8_t *reached;             /* a flag for each inode */
    VECTOR(uint32_t) directories; /* reached, and still to be listed */
};

static bool reach(struct store *store, struct audit *audit, uint32_t parent,
                  const struct listed_name *name)
{
    if (audit->reached[name->ino] || !index_is_reachable(&store->index, parent, name->ino))
        return false;
    audit->reached[name->ino] = true;
    if (S_ISDIR(name->mode))
        *vector_push(&audit->directories) = name->ino;
    return true;
}

static int audit_directory(struct store *store, struct audit *audit, uint32_t ino)
{
    struct listing listing = {0};
    uint32_t children = 0;
    uint32_t subdirs = 0;
    struct node node;
    int err;

    do {
        err = catalog_list(&store->catalog, ino, listing.next, &listing);
        for (size_t i = 0; i < listing.names.count; i++) {
            if (reach(store, audit, ino, &listing.names.items[i])) {
                children++;
                subdirs += S_ISDIR(listing.names.items[i].mode);
            }
        }
    } while (listing.next);
    listing_clear(&listing);
    index_get(&store->index, ino, &node);
    if (err || (node.children == children && node.subdirs == subdirs))
        return err;
    node.children = children;
    node.subdirs = subdirs;
    tree_update(&store->tree, &node);
    return 0;
}

static void drop_unreached(struct store *store, const struct audit *audit)
{
    uint64_t dropped = 0;
    struct node node;

    for (uint32_t ino = UCFS_ROOT + 1; ino < store->index.limit; ino++) {
        if (!audit->reached[ino] && index_get(&store->index, ino, &node) &&
            !index_is_unlinked(&store->index, ino)) {
            tree_unlink(&store->tree, &node, 0, false);
            dropped++;
        }
    }
    report(&store->env.hooks, LOG_ERR,
           "part of the journal was lost; %llu objects were left nameless",
           (unsigned long long)dropped);
    store->env.counters.objects_lost += dropped;
    compaction_request(&store->journal);
}

int recovery_audit(struct store *store)
{
    struct audit audit = {.reached = must_alloc(store->index.limit)};
    int err = 0;

    *vector_push(&audit.directories) = UCFS_ROOT;
    while (!err && audit.directories.count)
        err = audit_directory(store, &audit, audit.directories.items[--audit.directories.count]);
    if (!err)
        drop_unreached(store, &audit);
    vector_free(&audit.directories);
    free(audit.reached);
    return err;
}
