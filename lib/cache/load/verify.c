/* The names by which cold files were found, until their heads confirm them. */
#include "cache/load/load.h"

#define QUEUED_BYTES_MAX MIB /* only a walk that stats files and reads none gets this far */

void expected_add(struct loader *loader, uint32_t ino, uint32_t parent, const char *name)
{
    ASSERT(!name_queue_find(&loader->expected, ino));
    name_queue_add(&loader->expected, ino, parent, name, 0);
}

bool expected_is(const struct loader *loader, uint32_t ino, uint32_t parent, const char *name)
{
    const struct queued_name *expected = name_queue_find(&loader->expected, ino);

    return expected && expected->parent == parent && strcmp(expected->text, name) == 0;
}

void expected_remove(struct loader *loader, uint32_t ino)
{
    free(name_queue_take(&loader->expected, ino));
}

void expected_trim(struct loader *loader)
{
    char name[UCFS_NAME_MAX + 1];

    while (loader->expected.queued_bytes > QUEUED_BYTES_MAX) {
        const struct queued_name *oldest = name_queue_oldest(&loader->expected);

        ASSERT(oldest);

        uint32_t parent = oldest->parent;
        uint32_t ino = oldest->ino;
        name_queue_skip(&loader->expected, ino);
        if (catalog_name(loader->catalog, parent, ino, false, name) &&
            expected_is(loader, ino, parent, name))
            expected_remove(loader, ino);
    }
}

static void verify(struct loader *loader, struct node *node, const struct piece *head)
{
    const struct queued_name *expected = name_queue_find(&loader->expected, node->ino);

    if (expected && !head_has_key(head, expected->parent, expected->text)) {
        report(&loader->env->hooks, LOG_WARNING, "inode %u is dropped: another name has its hash",
               node->ino);
        tree_lose(loader->tree, node);
    }
    expected_remove(loader, node->ino);
}

int load_checked(struct loader *loader, uint32_t ino, uint32_t index, unsigned flags,
                 struct node *node, struct piece **piece)
{
    int waited = 0;

    if (load_expects_name(loader, ino)) {
        waited = load_piece(loader, ino, 0, index ? flags & LOAD_NOWAIT : flags, node, piece);
        if (waited < 0)
            return waited;
        verify(loader, node, *piece);
    }

    int result = load_piece(loader, ino, index, flags, node, piece);
    return result ? result : waited;
}
