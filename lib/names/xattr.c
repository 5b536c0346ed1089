/* Extended attributes. Users' own are in the file's head; user.ucfs.* are controls. */
#include <linux/limits.h>
#include <sys/xattr.h>

#include "names/volume.h"

#define USER_PREFIX "user."

static bool starts_with(const char *text, const char *prefix)
{
    return strncmp(text, prefix, strlen(prefix)) == 0;
}

static int check_name(uint64_t ino, const char *name)
{
    if (ino > UINT32_MAX)
        return -ESTALE;
    if (strnlen(name, XATTR_NAME_MAX + 1) > XATTR_NAME_MAX)
        return -ERANGE;
    if (!starts_with(name, USER_PREFIX))
        return -EOPNOTSUPP;
    return name[strlen(USER_PREFIX)] ? 0 : -EINVAL;
}

static int print_value(struct cache *cache, uint32_t ino, const char *name, FILE *out)
{
    struct meta_item item;
    struct piece *head;
    struct node node;

    if (starts_with(name, CONTROL_PREFIX))
        return control_get(cache, ino, name + strlen(CONTROL_PREFIX), out);

    int err = load_checked(&cache->loader, ino, 0, 0, &node, &head);
    if (err < 0)
        return err;
    if (!meta_find(head, META_XATTR, name, &item))
        return -ENODATA;
    fwrite(item.value, 1, item.value_length, out);
    return 0;
}

static int print_names(struct cache *cache, uint32_t ino, const char *unused, FILE *out)
{
    struct meta_item item;
    struct piece *head;
    struct node node;
    int err = load_checked(&cache->loader, ino, 0, 0, &node, &head);

    (void)unused;
    if (err < 0 || !head)
        return MIN(err, 0);
    for (struct source in = source_of(piece_meta(head), head->meta_length); meta_get(&in, &item);)
        if (item.kind == META_XATTR)
            fprintf(out, "%.*s%c", item.name_length, item.name, '\0');
    return 0;
}

/* Gives the caller what `print` prints; or with no `size`, only its length. */
static ssize_t deliver(struct ucfs *volume, uint32_t ino, const char *name, void *buffer,
                       size_t size, int (*print)(struct cache *, uint32_t, const char *, FILE *))
{
    char *text = NULL;
    size_t length = 0;
    FILE *out = open_memstream(&text, &length);

    if (!out)
        return -ENOMEM;

    struct cache *cache = volume_enter(volume);
    int err = volume_leave(cache, print(cache, ino, name, out));
    if (fclose(out) && !err)
        err = -ENOMEM;
    if (!err && length > XATTR_SIZE_MAX)
        err = -E2BIG;
    if (!err && size && length > size)
        err = -ERANGE;
    if (!err && size)
        memcpy(buffer, text, length);
    free(text);
    return err ? err : (ssize_t)length;
}

ssize_t ucfs_getxattr(struct ucfs *volume, uint64_t ino, const char *name, void *value, size_t size)
{
    int err = check_name(ino, name);

    /* The kernel asks for security.capability before a write, and takes only this for a no. */
    if (err == -EOPNOTSUPP)
        return -ENODATA;
    return err ? err : deliver(volume, ino, name, value, size, print_value);
}

ssize_t ucfs_listxattr(struct ucfs *volume, uint64_t ino, char *names, size_t size)
{
    return ino > UINT32_MAX ? -ESTALE : deliver(volume, ino, NULL, names, size, print_names);
}

int meta_change(struct cache *cache, uint32_t ino, const struct meta_item *item, int flags)
{
    uint32_t growth = item->value ? RECORD_HEADER_BYTES + meta_item_size(item) : 0;
    struct meta_item old;
    struct piece *head;
    struct node node;
    int err = content_prepare(cache, ino, 0, growth, &node, &head);

    if (err)
        return err;

    bool exists = meta_find(head, item->kind, item->name, &old);
    if (flags & (exists ? XATTR_CREATE : XATTR_REPLACE))
        return exists ? -EEXIST : -ENODATA;
    if (item->value && !meta_fits(&cache->ram, head, item->kind, item->name, item->value_length))
        return -ENOSPC;
    if (growth && node.flags & NODE_PINNED && pins_admit(&cache->pins, ino, growth))
        return -EDQUOT;
    dirty_set_meta(&cache->dirty, content_mark_dirty(cache, &node, 0), item->kind, item->name,
                   item->value, item->value_length);
    attr_commit(cache, &node);
    return 0;
}

/* A NULL `value` removes it. */
static int change(struct ucfs *volume, uint64_t ino, const char *name, const void *value,
                  size_t size, int flags, const struct ucfs_caller *caller)
{
    int err = check_name(ino, name);

    if (err || size > XATTR_SIZE_MAX)
        return err ? err : -E2BIG;

    struct cache *cache = volume_enter(volume);
    if (starts_with(name, CONTROL_PREFIX))
        err = control_set(cache, ino, name + strlen(CONTROL_PREFIX), value, size, caller);
    else
        err = meta_change(cache, ino,
                          &(struct meta_item){META_XATTR, strlen(name), size, name, value}, flags);
    return volume_leave(cache, err);
}

int ucfs_setxattr(struct ucfs *volume, uint64_t ino, const char *name, const void *value,
                  size_t size, int flags, const struct ucfs_caller *caller)
{
    if (size && !value)
        return -EINVAL;
    return change(volume, ino, name, size ? value : "", size, flags, caller);
}

int ucfs_removexattr(struct ucfs *volume, uint64_t ino, const char *name)
{
    return change(volume, ino, name, NULL, 0, XATTR_REPLACE, NULL);
}
