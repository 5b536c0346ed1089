/* The value of user.ucfs.collocate: URLs, paths from the root and sibling names, one a line. */
#include "names/volume.h"

#define TARGETS_MAX 64

struct resolving {
    struct cache *cache;
    const struct ucfs_caller *caller;
    uint32_t ino; /* the file that is being hinted */
};

/* `wanted` is as for others: S_IROTH or S_IXOTH. */
static bool may(const struct ucfs_caller *caller, const struct node *node, unsigned wanted)
{
    if (!caller || caller->uid == 0)
        return true;
    if (caller->uid == node->uid)
        return node->mode & wanted << 6;
    if (caller->gid == node->gid ||
        (caller->in_group && caller->in_group(caller->context, node->gid)))
        return node->mode & wanted << 3;
    return node->mode & wanted;
}

static int step_into(const struct resolving *resolving, const char *name, struct node *node)
{
    if (!S_ISDIR(node->mode))
        return -ENOENT;
    if (!may(resolving->caller, node, S_IXOTH))
        return -EACCES;
    if (!*name || strcmp(name, ".") == 0)
        return 0;
    if (strcmp(name, "..") == 0)
        return directory_get(resolving->cache, node->parent, node);
    return name_find(resolving->cache, node->ino, name, node);
}

/* Cuts `path` up. */
static int walk(const struct resolving *resolving, uint32_t from, char *path, struct node *node)
{
    int err = directory_get(resolving->cache, from, node) ? -ENOENT : 0;

    while (!err && path)
        err = step_into(resolving, strsep(&path, "/"), node);
    return err;
}

static int find_sibling(const struct resolving *resolving, char *name, struct node *node)
{
    struct piece *head;
    int err = load_checked(&resolving->cache->loader, resolving->ino, 0, LOAD_GROUP, node, &head);

    return err < 0 ? err : walk(resolving, head->parent, name, node);
}

/* Could the caller have reached this file by its path? */
static bool is_visible(const struct resolving *resolving, uint32_t ino)
{
    struct node directory = {.parent = ram_find(&resolving->cache->ram, ino, 0)->parent};

    while (directory.ino != UCFS_ROOT)
        if (directory_get(resolving->cache, directory.parent, &directory) ||
            !may(resolving->caller, &directory, S_IXOTH))
            return false;
    return true;
}

/* An object in the root, or else a proxy's file. One that the caller cannot read is not found. */
static int find_url(const struct resolving *resolving, const char *url, struct node *node)
{
    char name[UCFS_NAME_MAX + 1];

    if (ucfs_url_to_name(url, name) > 0 && walk(resolving, UCFS_ROOT, name, node) == 0)
        return 0;

    uint32_t ino = hint_find_url(resolving->cache, (struct text){url, strlen(url)});
    return index_get(resolving->cache->index, ino, node) && is_visible(resolving, ino) &&
                   may(resolving->caller, node, S_IROTH)
               ? 0
               : -ENOENT;
}

static int resolve(const struct resolving *resolving, const char *line, size_t length,
                   uint32_t *ino)
{
    char *text = must_copy_text(line, length);
    struct node node;
    int err = -ENOENT;

    if (text[0] == '/') {
        err = walk(resolving, UCFS_ROOT, text, &node);
        memcpy(text, line, length);
    } else if (!strchr(text, '/')) {
        err = find_sibling(resolving, text, &node);
    }
    if (err == -ENOENT)
        err = find_url(resolving, text, &node);
    free(text);
    if (err)
        return err;
    *ino = node.ino;
    if (!S_ISREG(node.mode))
        return S_ISDIR(node.mode) ? -EISDIR : -EINVAL;
    return may(resolving->caller, &node, S_IROTH) ? 0 : -EACCES;
}

/* Returns how many targets there are. */
static int resolve_lines(const struct resolving *resolving, const char *value, size_t size,
                         uint32_t targets[TARGETS_MAX])
{
    int count = 0;

    for (size_t at = 0, end; at < size; at = end + 1) {
        const char *newline = memchr(value + at, '\n', size - at);

        end = newline ? (size_t)(newline - value) : size;

        size_t length = end - at - (end > at && value[end - 1] == '\r');
        if (!length)
            continue;
        if (length > UCFS_URL_MAX || count == TARGETS_MAX)
            return length > UCFS_URL_MAX ? -ENAMETOOLONG : -E2BIG;

        int err = resolve(resolving, value + at, length, &targets[count++]);
        if (err)
            return err;
    }
    return count ? count : -EINVAL;
}

int collocate_with(struct cache *cache, uint32_t ino, const char *value, size_t size,
                   const struct ucfs_caller *caller)
{
    uint32_t targets[TARGETS_MAX] = {0};

    size -= size && !value[size - 1]; /* C programs often count the terminator */
    if (memchr(value, '\0', size))
        return -EINVAL;

    int count = resolve_lines(&(struct resolving){cache, caller, ino}, value, size, targets);
    int err = MIN(count, 0);
    for (int i = 0; !err && i < count; i++)
        err = hint_collocate(cache, targets[i], ino);
    return err;
}
