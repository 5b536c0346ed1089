/* Objects by URL: files in the root, each made whole before it gets its name. */
#include <unistd.h>

#include "names/volume.h"

struct key {
    const char *url;
    char name[UCFS_NAME_MAX + 1];
    size_t length;
    bool shortened;
};

static int key_for(const char *url, struct key *key)
{
    int length = ucfs_url_to_name(url, key->name);

    key->url = url;
    key->length = MAX(length, 0);
    key->shortened = length > UCFS_NAME_MAX / 2 && strstr(key->name, "%%");
    return MIN(length, 0);
}

static int find_object(struct cache *cache, const struct key *key, struct node *node)
{
    int err = name_find(cache, UCFS_ROOT, key->name, node);

    if (!err && !S_ISREG(node->mode))
        err = S_ISDIR(node->mode) ? -EISDIR : -ENOENT;
    cache->env->counters.lookups++;
    cache->env->counters.lookup_misses += err == -ENOENT;
    return err;
}

/* ---- Putting ---- */

static int fill(struct cache *cache, const struct key *key, const struct node *node,
                const void *data, size_t size)
{
    if (key->shortened)
        dirty_set_meta(&cache->dirty, ram_find(&cache->ram, node->ino, 0), META_URL, "", key->url,
                       strlen(key->url));

    size_t done = 0;
    while (done < size) {
        ssize_t written = content_write(cache, node->ino, (const char *)data + done, size - done,
                                        done, node->mtime);

        if (written < 0)
            return (int)written;
        done += written;
    }
    return 0;
}

static int publish(struct cache *cache, const struct key *key, uint32_t ino)
{
    struct search old = {.parent = UCFS_ROOT, .name = key->name};
    struct node node;
    int err = name_resolve(cache, &old, false);

    index_get(cache->index, ino, &node);
    if (err || node.flags & NODE_LOST)
        return -EIO;
    if (search_found(&old) && S_ISDIR(old.node.mode))
        return -EISDIR;
    err = name_vacate(cache, &old);
    if (!err)
        tree_link(cache->tree, &node, 0, UCFS_ROOT, key->name);
    return err;
}

static int put(struct ucfs *volume, const char *url, const void *data, size_t size,
               time_t last_modified, unsigned flags)
{
    struct node node = {
        .mode = S_IFREG | 0644, .flags = flags, .uid = volume->uid, .gid = volume->gid};
    struct key key;
    int err = size && !data ? -EINVAL : key_for(url, &key);

    if (err)
        return err;

    struct cache *cache = volume_enter(volume);
    /* At once, rather than after evicting everything else in vain. */
    if (admission_is_too_large(&cache->admission, size))
        return volume_leave(cache, -ENOSPC);

    size_t url_bytes = key.shortened ? strlen(url) : 0;
    err = admission_make_room(&cache->admission, 2 * RECORD_HEADER_BYTES + key.length + url_bytes);
    node_modify(&node, last_modified ? time_from((struct timespec){last_modified, 0})
                                     : env_wall_time(cache->env));
    if (!err)
        err = file_make(cache, UCFS_ROOT, key.name, url_bytes + size, &node);
    if (err)
        return volume_leave(cache, err);
    err = fill(cache, &key, &node, data, size);
    if (!err)
        err = publish(cache, &key, node.ino);
    cache_release(cache, node.ino, 1);
    return volume_leave(cache, err);
}

int ucfs_put(struct ucfs *volume, const char *url, const void *data, size_t size,
             time_t last_modified)
{
    return put(volume, url, data, size, last_modified, 0);
}

int ucfs_put_nomem(struct ucfs *volume, const char *url, const void *data, size_t size,
                   time_t last_modified)
{
    return put(volume, url, data, size, last_modified, NODE_NOMEM);
}

/* ---- Getting ---- */

/* A shortened name's hash is not proof against URLs made to collide. */
static int check_long_url(struct cache *cache, const struct key *key, uint32_t ino)
{
    struct meta_item url;
    struct piece *head;
    struct node node;
    int err = load_checked(&cache->loader, ino, 0, LOAD_GROUP, &node, &head);

    if (err < 0)
        return err;
    return meta_find(head, META_URL, "", &url) && url.value_length == strlen(key->url) &&
                   memcmp(url.value, key->url, url.value_length) == 0
               ? 0
               : -ENOENT;
}

/* -EFBIG if the head is this object's, but not all of it. */
static int lend(struct cache *cache, const struct key *key, uint32_t ino,
                struct ucfs_object *object)
{
    struct piece *head;
    struct node node;
    int err = content_read_head(cache, ino, &head);

    if ((!err || err == -EFBIG) && !head_has_key(head, UCFS_ROOT, key->name))
        return -ENOENT;
    if (err)
        return err;
    index_get(cache->index, ino, &node);

    /* It may have been deleted during the read. */
    bool current = index_find(cache->index, name_hash(&cache->env->super, UCFS_ROOT, key->name,
                                                      key->length)) == ino;
    ram_lend_head(&cache->ram, head, &node, current && head->tier == TIER_HOT && !key->shortened,
                  object);
    ram_note_consumed(&cache->ram, head, &node, false);
    return 0;
}

static int assemble(struct cache *cache, uint32_t ino, struct ucfs_object *object)
{
    struct node node;

    index_get(cache->index, ino, &node);

    void *buffer = ram_lend_buffer(&node, object);
    if (!buffer)
        return -ENOMEM;

    ssize_t size = content_read(cache, ino, buffer, node.size, 0, 0, NULL);
    if (size < 0) {
        ram_take_back(object);
        return (int)size;
    }
    object->size = size;
    return 0;
}

static int get(struct cache *cache, const struct key *key, struct ucfs_object *object)
{
    struct node node;
    int err = find_object(cache, key, &node);

    if (err)
        return err;
    tree_hold(cache->tree, node.ino);
    if (key->shortened)
        err = check_long_url(cache, key, node.ino);
    if (!err)
        err = lend(cache, key, node.ino, object);
    if (err == -EFBIG)
        err = assemble(cache, node.ino, object);
    cache_release(cache, node.ino, 1);
    return err;
}

int ucfs_get(struct ucfs *volume, const char *url, struct ucfs_object *object)
{
    struct key key;
    int err = key_for(url, &key);

    *object = (struct ucfs_object){0};
    if (err || front_get(&volume->cache.ram, key.name, key.length, object))
        return err;

    struct cache *cache = volume_enter(volume);
    return volume_leave(cache, get(cache, &key, object));
}

void ucfs_release(struct ucfs *volume, struct ucfs_object *object)
{
    (void)volume;
    ram_take_back(object);
}

int ucfs_head(struct ucfs *volume, const char *url, struct ucfs_object *object)
{
    struct node node;
    struct key key;
    int err = key_for(url, &key);

    *object = (struct ucfs_object){0};
    if (err)
        return err;

    struct cache *cache = volume_enter(volume);
    err = find_object(cache, &key, &node);
    if (!err)
        *object = (struct ucfs_object){.size = node.size, .last_modified = node.mtime / SECOND};
    return volume_leave(cache, err);
}

int ucfs_delete(struct ucfs *volume, const char *url)
{
    struct key key;
    int err = key_for(url, &key);

    return err ? err : ucfs_unlink(volume, UCFS_ROOT, key.name);
}

int ucfs_collocate(struct ucfs *volume, const char *page, const char *part)
{
    struct node page_node, part_node;
    struct key page_key, part_key;
    int err = key_for(page, &page_key);

    if (!err)
        err = key_for(part, &part_key);
    if (err)
        return err;

    struct cache *cache = volume_enter(volume);
    err = find_object(cache, &page_key, &page_node);
    if (!err)
        err = find_object(cache, &part_key, &part_node);
    if (!err)
        err = hint_collocate(cache, page_node.ino, part_node.ino);
    return volume_leave(cache, err == -ESTALE ? -ENOENT : err);
}
