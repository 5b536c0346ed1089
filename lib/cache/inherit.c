/* Taking over the dirty pieces of a predecessor, from its shadow. */
#include "cache/cache.h"

static int by_file(const void *a, const void *b)
{
    const struct shadow_piece *first = a, *second = b;
    uint64_t one = key_pair(first->ino, first->index), other = key_pair(second->ino, second->index);

    return (one > other) - (one < other);
}

/* `bytes` has room for any piece. */
static void inherit_piece(struct cache *cache, const struct shadow_piece *piece, uint8_t *bytes)
{
    struct record record = {
        .ino = piece->ino,
        .piece = piece->index,
        .parent = piece->parent,
        .page = piece->page,
        .key_length = piece->key_length,
        .meta_length = piece->meta_length,
        .data_length = piece->data_length,
        .key = (const char *)bytes,
        .meta = bytes + piece->key_length,
        .data = bytes + piece->key_length + piece->meta_length,
    };
    struct node node;

    /* Damage has taken the rest of the file. */
    if (!index_get(cache->index, piece->ino, &node) || node.flags & NODE_LOST ||
        piece->index >= pieces_in(cache->env, node.size)) {
        shadow_log_piece(&cache->env->shadow, SHADOW_CLEAN, piece);
        return;
    }
    shadow_fetch(&cache->env->shadow, piece->at, bytes, record.data + record.data_length - bytes);
    ram_add(&cache->ram, &record, TIER_COLD);
    dirty_add(&cache->dirty, &node, piece->index);
}

void cache_inherit(struct cache *cache)
{
    struct env *env = cache->env;
    uint8_t *bytes = must_alloc(UCFS_NAME_MAX + meta_bytes_max(&env->super) + env->piece_bytes);
    VECTOR(struct shadow_piece) pieces = {0};

    map_for_each (slot, &env->shadow.pieces)
        *vector_push(&pieces) = *(const struct shadow_piece *)slot->value;
    vector_sort(&pieces, by_file); /* a file's head says which buffer its other pieces go to */
    for (size_t i = 0; i < pieces.count; i++)
        inherit_piece(cache, &pieces.items[i], bytes);
    vector_free(&pieces);
    free(bytes);
    shadow_end_inheritance(&env->shadow);
}
