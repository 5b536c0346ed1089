/* Listings go in inode order, and a cookie is the inode to go on from. */
#include "names/volume.h"

enum {
    COOKIE_DOT,
    COOKIE_DOT_DOT,
    COOKIE_NAMES
};

_Static_assert(COOKIE_NAMES == UCFS_ROOT + 1, "the first cookie for names is the first inode");

/* Fetches a batch, without the lost files, which it removes. */
static int list_batch(struct cache *cache, uint32_t ino, uint32_t from, struct listing *listing)
{
    int err = catalog_list(cache->catalog, ino, from, listing);
    size_t kept = 0;

    for (size_t i = 0; i < listing->names.count; i++) {
        struct listed_name name = listing->names.items[i];
        struct node node;

        index_get(cache->index, name.ino, &node);
        if (tree_is_lost(cache->tree, &node)) {
            tree_reap(cache->tree, &node, ino);
            free(name.text);
        } else {
            listing->names.items[kept++] = name;
        }
    }
    listing->names.count = kept;
    return err;
}

void directory_reap(struct cache *cache, uint32_t ino)
{
    struct listing listing = {0};

    do
        list_batch(cache, ino, listing.next, &listing);
    while (listing.next && !listing.names.count);
    listing_clear(&listing);
}

static int list_names(struct ucfs *volume, uint32_t ino, uint32_t from,
                      bool (*visit)(void *context, const struct ucfs_dirent *entry), void *context)
{
    struct listing listing = {.next = from};
    bool more = true;
    int err = 0;

    while (more && listing.next) {
        err = list_batch(volume_enter(volume), ino, listing.next, &listing);
        volume_leave(&volume->cache, 0);
        for (size_t i = 0; more && i < listing.names.count; i++) {
            const struct listed_name *name = &listing.names.items[i];

            more = visit(context, &(struct ucfs_dirent){name->text, name->ino, name->mode,
                                                        name->ino + 1ULL});
        }
    }
    listing_clear(&listing);
    return err;
}

int ucfs_readdir(struct ucfs *volume, uint64_t ino, uint64_t cookie,
                 bool (*visit)(void *context, const struct ucfs_dirent *entry), void *context)
{
    struct cache *cache = volume_enter(volume);
    struct node directory;
    int err = volume_leave(cache, directory_get(cache, ino, &directory));

    if (err)
        return err;

    const struct ucfs_dirent dots[] = {
        [COOKIE_DOT] = {".", ino, S_IFDIR, COOKIE_DOT_DOT},
        [COOKIE_DOT_DOT] = {"..", directory.parent, S_IFDIR, COOKIE_NAMES},
    };
    for (; cookie < COOKIE_NAMES; cookie++)
        if (!visit(context, &dots[cookie]))
            return 0;
    if (directory.children && cookie <= UINT32_MAX)
        return list_names(volume, ino, cookie, visit, context);
    return 0;
}
