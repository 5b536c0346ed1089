#include "cache/cache.h"

#define QUEUED_BYTES_MAX MIB /* only a walk that stats files and reads none gets this far */

struct expected_key {
    struct list link;
    uint32_t ino, parent;
    char name[];
};

static size_t key_size(const char *name)
{
    return sizeof(struct expected_key) + strlen(name) + 1;
}

void expected_init(struct expected_keys *keys)
{
    list_init(&keys->queue);
}

void expected_destroy(struct expected_keys *keys)
{
    map_free_values(&keys->by_ino);
}

void expected_add(struct expected_keys *keys, uint32_t ino, uint32_t parent, const char *name)
{
    struct expected_key *key = must_alloc(key_size(name));

    ASSERT(!map_get(&keys->by_ino, ino));
    key->ino = ino;
    key->parent = parent;
    memcpy(key->name, name, strlen(name) + 1);
    list_init(&key->link);
    list_append(&keys->queue, &key->link);
    keys->queued_bytes += key_size(name);
    map_set(&keys->by_ino, ino, key);
}

bool expected_is(const struct expected_keys *keys, uint32_t ino, uint32_t parent, const char *name)
{
    const struct expected_key *key = map_get(&keys->by_ino, ino);

    return key && key->parent == parent && strcmp(key->name, name) == 0;
}

static void dequeue(struct expected_keys *keys, struct expected_key *key)
{
    keys->queued_bytes -= list_empty(&key->link) ? 0 : key_size(key->name);
    list_remove(&key->link);
}

void expected_remove(struct expected_keys *keys, uint32_t ino)
{
    struct expected_key *key = map_get(&keys->by_ino, ino);

    if (!key)
        return;
    dequeue(keys, key);
    map_remove(&keys->by_ino, ino);
    free(key);
}

void expected_trim(struct cache *cache)
{
    struct expected_keys *keys = &cache->expected;
    char name[UCFS_NAME_MAX + 1];

    while (keys->queued_bytes > QUEUED_BYTES_MAX) {
        struct expected_key *oldest = CONTAINER_OF(keys->queue.next, struct expected_key, link);
        uint32_t parent = oldest->parent;
        uint32_t ino = oldest->ino;

        dequeue(keys, oldest);
        if (catalog_name(&cache->store, parent, ino, false, name) &&
            expected_is(keys, ino, parent, name))
            expected_remove(keys, ino);
    }
}

static void check_key(struct cache *cache, struct node *node, const struct piece *head)
{
    const struct expected_key *key = map_get(&cache->expected.by_ino, node->ino);

    if (key && !head_has_key(head, key->parent, key->name)) {
        report(&cache->store.hooks, LOG_WARNING, "inode %u is dropped: another name has its hash",
               node->ino);
        tree_lose(&cache->store, node);
    }
    expected_remove(&cache->expected, node->ino);
}

int load_checked(struct cache *cache, uint32_t ino, uint32_t index, unsigned flags,
                 struct node *node, struct piece **piece)
{
    int waited = 0;

    if (map_get(&cache->expected.by_ino, ino)) {
        waited = load_piece(cache, ino, 0, index ? flags & LOAD_NOWAIT : flags, node, piece);
        if (waited < 0)
            return waited;
        check_key(cache, node, *piece);
    }

    int result = load_piece(cache, ino, index, flags, node, piece);
    return result ? result : waited;
}
