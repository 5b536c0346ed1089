/* The daemon's own calls: looking without a trace, and files that are made ahead of their names. */
#include "names/volume.h"

#define EVICTABLE_SHARE 8 /* that is counted on: some of it may turn out to be open */

void host_set_counters(struct ucfs *volume, const struct client_counters *counters)
{
    struct cache *cache = volume_enter(volume);

    volume->client_counters = counters;
    volume_leave(cache, 0);
}

static void describe(struct cache *cache, const struct node *node, bool certain,
                     struct host_node *found)
{
    attr_fill(cache, node, &found->attr);
    found->pinned = node->flags & NODE_PINNED;
    found->certain = certain;
}

int host_peek(struct ucfs *volume, uint64_t parent, const char *name, struct host_node *found)
{
    struct search search = {.parent = parent, .name = name};
    int err = parent > UINT32_MAX ? -ESTALE : name_check(name);

    if (err)
        return err;

    struct cache *cache = volume_enter(volume);
    name_search(cache, &search);
    if (!search_found(&search))
        return volume_leave(cache, -ENOENT);
    describe(cache, &search.node, search.match == MATCH_NAME, found);
    return volume_leave(cache, 0);
}

int host_get(struct ucfs *volume, uint64_t ino, struct host_node *found)
{
    struct cache *cache = volume_enter(volume);
    struct node node;

    if (!index_get(cache->index, ino, &node))
        return volume_leave(cache, -ESTALE);
    describe(cache, &node, true, found);
    return volume_leave(cache, 0);
}

void host_hold(struct ucfs *volume, uint64_t ino)
{
    struct cache *cache = volume_enter(volume);

    ASSERT(index_marks(cache->index, ino));
    tree_hold(cache->tree, ino);
    volume_leave(cache, 0);
}

void host_note_hit(struct ucfs *volume, uint64_t ino)
{
    struct cache *cache = volume_enter(volume);
    struct node node;

    if (index_get(cache->index, ino, &node)) {
        evict_note_read(&cache->eviction, &node, 0);
        evict_cancel(&cache->eviction, ino);
    }
    volume_leave(cache, 0);
}

bool host_has_room(struct ucfs *volume, uint64_t bytes)
{
    struct cache *cache = volume_enter(volume);
    struct space space = space_measure(&cache->store->accounting);
    uint64_t limit = space.refuse_above;

    if (cache->env->config.full == FULL_EVICT)
        limit += evictable_bytes(cache->tree) / EVICTABLE_SHARE;
    return volume_leave(cache, !cache->env->config.read_only && space.used + bytes <= limit);
}

size_t host_reserve(struct ucfs *volume, uint32_t *numbers, size_t count)
{
    struct cache *cache = volume_enter(volume);
    size_t done = 0;

    for (; done < count; done++) {
        struct node node = {.mode = S_IFREG};

        if (tree_add(cache->tree, &node))
            break;
        tree_hold(cache->tree, node.ino);
        numbers[done] = node.ino;
    }
    volume->reserved += done;
    volume_leave(cache, 0);
    return done;
}

void host_unreserve(struct ucfs *volume, uint32_t ino)
{
    struct cache *cache = volume_enter(volume);

    volume->reserved--;
    cache_release(cache, ino, 1);
    volume_leave(cache, 0);
}

static int make_unnamed(struct cache *cache, uint64_t parent, const char *name, struct node *node)
{
    int err =
        admission_make_room_for_name(&cache->admission, 2 * RECORD_HEADER_BYTES + strlen(name));

    node_modify(node, env_wall_time(cache->env));
    return err ? err : file_make(cache, parent, name, 0, node);
}

int host_make(struct ucfs *volume, uint32_t ino, uint64_t parent, const char *name, uint32_t mode,
              const struct ucfs_caller *owner)
{
    struct node node = {.ino = ino, .mode = mode, .uid = owner->uid, .gid = owner->gid};
    struct cache *cache = volume_enter(volume);
    int err = name_check(name);

    ASSERT(parent <= UINT32_MAX && (S_ISREG(mode) || S_ISDIR(mode)));
    volume->reserved--;
    if (err)
        return volume_leave(cache, err);
    apache_note_create(&cache->eviction, parent, name, &node);
    return volume_leave(cache, S_ISDIR(mode) ? name_create(cache, parent, name, NULL, &node)
                                             : make_unnamed(cache, parent, name, &node));
}
