/* Files as byte ranges, over their pieces. */
#include "cache/cache.h"

#define PIECE_SLACK (RECORD_HEADER_BYTES + RECORD_ALIGN)

/* ---- Reading ---- */

static void count_hit(struct cache *cache, const struct piece *piece, bool waited)
{
    if (waited)
        cache->env->counters.hits_disk++;
    else if (piece && piece->tier == TIER_HOT)
        cache->env->counters.hits_hot++;
    else if (piece && piece->tier == TIER_COLD)
        cache->env->counters.hits_cold++;
    else
        cache->env->counters.hits_medium++;
}

static void note_use(struct cache *cache, const struct node *node, struct piece *piece)
{
    if (!piece->index && !piece->used)
        url_remember(&cache->urls, piece);
    if (piece->prefetched)
        load_note_prefetch_hit(&cache->loader);
    ram_note_use(&cache->ram, piece);
    evict_note_read(&cache->eviction, node, piece->index);
}

int content_read_head(struct cache *cache, uint32_t ino, struct piece **head)
{
    struct node node;
    int waited = load_checked(&cache->loader, ino, 0, LOAD_GROUP, &node, head);

    if (waited < 0 || !*head || (*head)->data_length != node.size)
        return waited < 0 ? waited : -EFBIG;
    count_hit(cache, *head, waited);
    note_use(cache, &node, *head);
    cache->env->counters.bytes_served += node.size;
    return 0;
}

struct reading {
    uint32_t ino;
    unsigned flags;
    uint8_t *buffer;
    uint64_t start, at, end;
    bool waited;
};

/* Reading ahead pays only for a reader that goes through the file in order. */
static unsigned load_flags(struct cache *cache, const struct reading *reading, uint32_t index)
{
    bool in_order = load_is_sequential(&cache->loader, reading->ino, index);

    if (reading->flags & UCFS_READ_NOWAIT)
        return LOAD_NOWAIT;
    return in_order && (!index || reading->at == reading->start || !reading->waited ||
                        reading->end - reading->at > cache->env->piece_bytes)
               ? LOAD_GROUP
               : 0;
}

static int read_piece(struct cache *cache, struct reading *reading)
{
    uint32_t index = reading->at / cache->env->piece_bytes;
    uint32_t offset = reading->at % cache->env->piece_bytes;
    struct piece *piece;
    struct node node;
    int waited = load_checked(&cache->loader, reading->ino, index,
                              load_flags(cache, reading, index), &node, &piece);

    if (waited < 0)
        return waited;
    reading->waited |= waited;
    reading->end = MAX(reading->at, MIN(reading->end, node.size));

    uint32_t size = MIN(reading->end - reading->at, cache->env->piece_bytes - offset);
    uint32_t stored = piece ? MIN(size, excess(piece->data_length, offset)) : 0;
    uint8_t *to = reading->buffer + (reading->at - reading->start);
    if (stored)
        memcpy(to, piece_data(piece) + offset, stored);
    memset(to + stored, 0, size - stored);
    reading->at += size;
    if (reading->at == reading->end)
        count_hit(cache, piece, reading->waited);
    /* A reader may have the start already: the kernel keeps the pages that it has written. */
    if (piece && (!offset || !piece->used) && !(reading->flags & UCFS_READ_NO_HIT))
        note_use(cache, &node, piece);
    if (piece && offset + size >= piece->data_length)
        ram_note_consumed(&cache->ram, piece, &node, reading->flags & UCFS_READ_KEPT);
    return 0;
}

ssize_t content_read(struct cache *cache, uint32_t ino, void *buffer, size_t size, uint64_t offset,
                     unsigned flags)
{
    struct node node;

    if (!index_get(cache->index, ino, &node))
        return -ESTALE;
    /* A proxy can recover from an error at the start of a file, but not from one halfway. */
    if (node.flags & NODE_LOST || (!offset && tree_is_lost(cache->tree, &node)))
        return -EIO;

    struct reading reading = {ino, flags, buffer, offset, offset, offset, false};
    reading.end += MIN(size, excess(node.size, offset));
    evict_cancel(&cache->eviction, ino);
    while (reading.at < reading.end) {
        int err = read_piece(cache, &reading);

        if (err)
            return err;
        env_yield(cache->env);
    }
    cache->env->counters.bytes_served += reading.at - offset;
    return (ssize_t)(reading.at - offset);
}

/* ---- Changing ---- */

/* Of a write that ends `end` bytes into a piece, only what goes past its data is pinned anew. */
static int admit_if_pinned(struct cache *cache, const struct node *node, uint32_t index,
                           const struct piece *piece, uint32_t end)
{
    struct copies copies;

    if (!(node->flags & NODE_PINNED))
        return 0;
    index_get_copies(cache->index, node, index, &copies);

    uint32_t stored = copies.count ? copies.places[0].length - RECORD_HEADER_BYTES : 0;
    uint32_t growth = excess(end, piece ? piece->data_length : stored);
    return growth ? pins_admit(&cache->pins, node->ino, growth + PIECE_SLACK) : 0;
}

static int prepare(struct cache *cache, uint32_t ino, uint32_t index, uint32_t growth,
                   unsigned flags, struct node *node, struct piece **piece)
{
    for (;;) {
        int result = admission_make_room(&cache->admission, growth);

        if (result >= 0)
            result = load_checked(&cache->loader, ino, index, flags, node, piece);
        /* While it waited for the piece, others may have taken the room. */
        if (result <= 0 || admission_has_room(&cache->admission, growth))
            return MIN(result, 0);
    }
}

int content_prepare(struct cache *cache, uint32_t ino, uint32_t index, uint32_t growth,
                    struct node *node, struct piece **piece)
{
    return prepare(cache, ino, index, growth, 0, node, piece);
}

struct piece *content_mark_dirty(struct cache *cache, struct node *node, uint32_t index)
{
    evict_cancel(&cache->eviction, node->ino);
    return dirty_add(&cache->dirty, node, index);
}

ssize_t content_write(struct cache *cache, uint32_t ino, const void *data, size_t size,
                      uint64_t offset, int64_t time)
{
    size_t done = 0;

    while (done < size) {
        uint32_t index = (offset + done) / cache->env->piece_bytes;
        uint32_t within = (offset + done) % cache->env->piece_bytes;
        uint32_t part = MIN(size - done, cache->env->piece_bytes - within);
        struct piece *piece;
        struct node node;
        unsigned flags = index && part == cache->env->piece_bytes ? LOAD_TO_REPLACE : 0;
        int err = prepare(cache, ino, index, part + PIECE_SLACK, flags, &node, &piece);

        if (!err)
            err = admit_if_pinned(cache, &node, index, piece, within + part);
        if (err)
            return done ? (ssize_t)done : err;
        dirty_write(&cache->dirty, content_mark_dirty(cache, &node, index), within,
                    (const uint8_t *)data + done, part);
        done += part;
        node.size = MAX(node.size, offset + done);
        node_modify(&node, time ? time : env_wall_time(cache->env));
        tree_update_unlogged(cache->tree, &node);
        cache->env->counters.bytes_stored += part;
        ram_trim(&cache->ram);
    }
    return (ssize_t)done;
}

int content_resize(struct cache *cache, uint32_t ino, uint64_t size)
{
    uint32_t last = pieces_in(cache->env, size) - 1;
    uint32_t length = size - (uint64_t)last * cache->env->piece_bytes;
    struct piece *piece;
    struct node node;
    int err = content_prepare(cache, ino, last, 0, &node, &piece);

    if (err)
        return err;
    front_invalidate(&cache->ram, ino);
    if (piece && piece->data_length > length)
        dirty_set_length(&cache->dirty, content_mark_dirty(cache, &node, last), length);
    dirty_drop(&cache->dirty, ino, last + 1);
    ram_drop_file(&cache->ram, ino, last + 1);
    node_modify(&node, env_wall_time(cache->env));
    tree_resize(cache->tree, &node, size);
    return 0;
}
