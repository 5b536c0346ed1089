/* Changes a file's bytes, piece by piece. */
#include "cache/cache.h"

#define PIECE_SLACK (RECORD_HEADER_BYTES + RECORD_ALIGN)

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

/* The kernel will not look up a file again that it holds from a predecessor. May wait. */
static void show_name_to_pins(struct cache *cache, uint32_t ino)
{
    struct piece *head;
    struct node node;

    if (!pins_await_name(&cache->pins, ino) ||
        load_piece(&cache->loader, ino, 0, 0, &node, &head) < 0 || !head)
        return;

    char *name = must_copy_text(piece_key(head), head->key_length);
    pins_note_name(&cache->pins, ino, name);
    free(name);
}

ssize_t content_write(struct cache *cache, uint32_t ino, const void *data, size_t size,
                      uint64_t offset, int64_t time)
{
    size_t done = 0;

    show_name_to_pins(cache, ino);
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
