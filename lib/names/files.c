/* A file's attributes and content, by inode. */
#include "names/volume.h"

#define TIME_SECONDS_MAX (INT64_MAX / SECOND - 1)
#define SMALLEST_PAGE 4096

static struct timespec timespec_from(int64_t time)
{
    int64_t nanoseconds = (time % SECOND + SECOND) % SECOND;

    return (struct timespec){time / SECOND - (time % SECOND < 0), nanoseconds};
}

int64_t time_from(struct timespec time)
{
    return MAX(MIN(time.tv_sec, TIME_SECONDS_MAX), -TIME_SECONDS_MAX) * SECOND + time.tv_nsec;
}

void attr_fill(struct cache *cache, const struct node *node, struct ucfs_attr *attr)
{
    const struct dirty_file *file = dirty_find(&cache->dirty, node->ino);
    uint64_t stored = (index_piece_count(cache->index, node->ino) + 1ULL) * cache->env->piece_bytes;

    *attr = (struct ucfs_attr){
        .ino = node->ino,
        .size = node->size,
        .stored_bytes = MIN(node->size, stored + (file ? file->bytes : 0)),
        .mode = node->mode,
        .nlink = S_ISDIR(node->mode) ? 2 + node->subdirs : 1,
        .uid = node->uid,
        .gid = node->gid,
        .atime = timespec_from(node->atime),
        .mtime = timespec_from(node->mtime),
        .ctime = timespec_from(node->ctime),
        .lost = tree_is_lost(cache->tree, node),
    };
    if (index_is_unlinked(cache->index, node->ino))
        attr->nlink = 0;
}

int ucfs_stat(struct ucfs *volume, uint64_t ino, struct ucfs_attr *attr)
{
    struct cache *cache = volume_enter(volume);
    struct node node;

    if (!index_get(cache->index, ino, &node))
        return volume_leave(cache, -ESTALE);
    evict_note_stat(&cache->eviction, &node);
    attr_fill(cache, &node, attr);
    return volume_leave(cache, 0);
}

void attr_commit(struct cache *cache, struct node *node)
{
    front_invalidate(&cache->ram, node->ino);
    node->ctime = env_wall_time(cache->env);
    tree_update(cache->tree, node);
}

/* 0 if the inode is a regular file, or with `link_too` a symbolic link. */
static int check_file(struct cache *cache, uint64_t ino, bool link_too)
{
    struct node node;

    if (!index_get(cache->index, ino, &node))
        return -ESTALE;
    if (S_ISDIR(node.mode))
        return -EISDIR;
    return S_ISREG(node.mode) || (link_too && S_ISLNK(node.mode)) ? 0 : -EINVAL;
}

static int set_size(struct cache *cache, uint64_t ino, uint64_t size)
{
    int err = check_file(cache, ino, false);

    if (!err && size > file_bytes_max(&cache->env->super))
        err = -EFBIG;
    return err ? err : content_resize(cache, ino, size);
}

static bool time_is_valid(struct timespec time)
{
    return time.tv_nsec == UTIME_NOW || (time.tv_nsec >= 0 && time.tv_nsec < SECOND);
}

static int set_attributes(struct cache *cache, uint64_t ino, unsigned fields,
                          struct ucfs_attr *attr)
{
    struct node node;

    if ((fields & UCFS_SET_ATIME && !time_is_valid(attr->atime)) ||
        (fields & UCFS_SET_MTIME && !time_is_valid(attr->mtime)))
        return -EINVAL;

    int err = fields & UCFS_SET_SIZE ? set_size(cache, ino, attr->size)
                                     : admission_make_room(&cache->admission, 0);
    if (err)
        return err;
    if (!index_get(cache->index, ino, &node))
        return -ESTALE;

    int64_t now = env_wall_time(cache->env);
    if (fields & UCFS_SET_MODE)
        node.mode = (node.mode & S_IFMT) | (attr->mode & ALLPERMS);
    if (fields & UCFS_SET_UID)
        node.uid = attr->uid;
    if (fields & UCFS_SET_GID)
        node.gid = attr->gid;
    if (fields & UCFS_SET_ATIME)
        node.atime = attr->atime.tv_nsec == UTIME_NOW ? now : time_from(attr->atime);
    if (fields & UCFS_SET_MTIME && !(fields & UCFS_SET_SIZE && attr->mtime.tv_nsec == UTIME_NOW))
        node.mtime = attr->mtime.tv_nsec == UTIME_NOW ? now : time_from(attr->mtime);
    attr_commit(cache, &node);
    attr_fill(cache, &node, attr);
    return 0;
}

int ucfs_setattr(struct ucfs *volume, uint64_t ino, unsigned fields, struct ucfs_attr *attr)
{
    struct cache *cache = volume_enter(volume);

    return volume_leave(cache, set_attributes(cache, ino, fields, attr));
}

static ssize_t read_file(struct ucfs *volume, uint64_t ino, void *buffer, size_t size,
                         uint64_t offset, unsigned flags, struct lent_parts *lent)
{
    struct cache *cache = volume_enter(volume);
    ssize_t result = check_file(cache, ino, true);

    if (!result)
        result = content_read(cache, ino, buffer, MIN(size, SSIZE_MAX), offset, flags, lent);
    if (result > 0 && flags & UCFS_READ_KEPT)
        evict_note_kept(&cache->eviction, ino);
    volume_leave(cache, (int)MIN(result, 0));
    return result;
}

ssize_t ucfs_read(struct ucfs *volume, uint64_t ino, void *buffer, size_t size, uint64_t offset,
                  unsigned flags)
{
    return read_file(volume, ino, buffer, size, offset, flags, NULL);
}

/* Puts what was lent between the parts of the buffer that were filled. */
static void deliver(const struct host_reader *reader, size_t length, const struct lent_parts *lent)
{
    struct iovec parts[2 * LENT_PARTS_MAX + 1];
    size_t at = 0;
    int count = 0;

    for (const struct lent_part *part = lent->parts; part < lent->parts + lent->count; part++) {
        if (part->at > at)
            parts[count++] = (struct iovec){reader->buffer + at, part->at - at};
        parts[count++] = (struct iovec){(void *)part->data, part->size};
        at = part->at + part->size;
    }
    if (length > at)
        parts[count++] = (struct iovec){reader->buffer + at, length - at};
    reader->deliver(reader->context, parts, count);
}

int host_read(struct ucfs *volume, uint64_t ino, size_t size, uint64_t offset, unsigned flags,
              const struct host_reader *reader)
{
    struct lent_parts lent = {0};
    ssize_t length = read_file(volume, ino, reader->buffer, size, offset, flags, &lent);
    if (length >= 0)
        deliver(reader, length, &lent);
    if (lent.count) {
        content_give_back(volume_enter(volume), &lent);
        volume_leave(&volume->cache, 0);
    }
    return (int)MIN(length, 0);
}

ssize_t ucfs_write(struct ucfs *volume, uint64_t ino, const void *data, size_t size,
                   uint64_t offset)
{
    struct cache *cache = volume_enter(volume);
    uint64_t most = file_bytes_max(&cache->env->super);
    ssize_t result = check_file(cache, ino, false);

    if (!result && (offset > most || size > most - offset))
        result = -EFBIG;
    if (!result)
        result = content_write(cache, ino, data, size, offset, 0);
    /* The kernel keeps the whole pages that it writes, and a hit may need no others. */
    if (result > 0 && offset + result >= SMALLEST_PAGE)
        evict_note_kept(&cache->eviction, ino);
    volume_leave(cache, (int)MIN(result, 0));
    return result;
}
