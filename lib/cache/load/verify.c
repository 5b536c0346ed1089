/* The names by which cold files were found, until their heads confirm them. */
#include <sys/mman.h>

#include "cache/load/load.h"
#include "disk/checksum.h"

#define TABLE_BYTES (SHADOW_LOOKUPS * sizeof(struct shadow_lookup))
#define TRIM_FROM (SHADOW_LOOKUPS / 2) /* reached only by a walk that reads no file */

/* Stands for the name. Its input and its seed both differ from name_hash()'s. */
static uint64_t digest_of(const struct loader *loader, uint32_t parent, const char *name,
                          size_t length)
{
    struct {
        uint64_t parent;
        char name[UCFS_NAME_MAX];
    } key = {.parent = (uint64_t)parent << 16};

    ASSERT(length <= sizeof(key.name));
    memcpy(key.name, name, length);
    return hash_bytes(&key, sizeof(key.parent) + length, ~loader->env->super.seed);
}

void expected_start(struct loader *loader)
{
    struct expected_names *expected = &loader->expected;
    const struct shadow *shadow = &loader->env->shadow;

    expected->slots = shadow_lookups(shadow);
    if (!expected->slots)
        expected->slots = must_map(TABLE_BYTES);
    for (uint32_t slot = 0; shadow->inherited_end && slot < SHADOW_LOOKUPS; slot++) {
        if (!expected->slots[slot].ino)
            continue;
        map_set(&expected->by_ino, expected->slots[slot].ino, &expected->slots[slot]);
        while (expected->used < slot)
            *vector_push(&expected->vacant) = expected->used++;
        expected->used++;
    }
}

void expected_destroy(struct loader *loader)
{
    struct expected_names *expected = &loader->expected;

    if (expected->slots && !shadow_lookups(&loader->env->shadow))
        munmap(expected->slots, TABLE_BYTES);
    map_clear(&expected->by_ino);
    vector_free(&expected->vacant);
}

bool expected_add(struct loader *loader, uint32_t ino, uint32_t parent, const char *name)
{
    struct expected_names *expected = &loader->expected;

    ASSERT(!load_expects_name(loader, ino));
    if (expected->by_ino.count == SHADOW_LOOKUPS)
        return false;

    struct shadow_lookup *slot =
        &expected->slots[expected->vacant.count ? expected->vacant.items[--expected->vacant.count]
                                                : expected->used++];
    /* A kill may tear it, but the file has no reference yet. */
    *slot = (struct shadow_lookup){ino, parent, digest_of(loader, parent, name, strlen(name))};
    map_set(&expected->by_ino, ino, slot);
    return true;
}

bool expected_is(const struct loader *loader, uint32_t ino, uint32_t parent, const char *name)
{
    const struct shadow_lookup *slot = map_get(&loader->expected.by_ino, ino);

    return slot && slot->digest == digest_of(loader, parent, name, strlen(name));
}

static void vacate(struct expected_names *expected, struct shadow_lookup *slot)
{
    map_remove(&expected->by_ino, slot->ino);
    shadow_lookup_clear(slot);
    *vector_push(&expected->vacant) = slot - expected->slots;
}

void expected_remove(struct loader *loader, uint32_t ino)
{
    struct shadow_lookup *slot = map_get(&loader->expected.by_ino, ino);

    if (slot)
        vacate(&loader->expected, slot);
}

void expected_trim(struct loader *loader)
{
    struct expected_names *expected = &loader->expected;
    char name[UCFS_NAME_MAX + 1];

    if (expected->by_ino.count < TRIM_FROM)
        return;
    do
        expected->cursor = (expected->cursor + 1) % expected->used;
    while (!expected->slots[expected->cursor].ino);

    struct shadow_lookup slot = expected->slots[expected->cursor];
    if (catalog_name(loader->catalog, slot.parent, slot.ino, false, name) &&
        expected_is(loader, slot.ino, slot.parent, name))
        expected_remove(loader, slot.ino);
}

void expected_drop_unheld(struct loader *loader)
{
    for (uint32_t slot = 0; slot < loader->expected.used; slot++) {
        uint32_t ino = loader->expected.slots[slot].ino;

        if (ino && (!index_marks(loader->index, ino) || !index_refs(loader->index, ino)))
            expected_remove(loader, ino);
    }
}

static void verify(struct loader *loader, struct node *node, const struct piece *head)
{
    struct shadow_lookup *slot = map_get(&loader->expected.by_ino, node->ino);

    if (!slot)
        return;
    if (!head ||
        slot->digest != digest_of(loader, head->parent, piece_key(head), head->key_length)) {
        report(&loader->env->hooks, LOG_WARNING, "inode %u is dropped: another name has its hash",
               node->ino);
        /* A kill must leave either the slot or the loss. */
        map_remove(&loader->expected.by_ino, node->ino);
        tree_lose(loader->tree, node);
        shadow_publish(&loader->env->shadow);
    }
    vacate(&loader->expected, slot);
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
