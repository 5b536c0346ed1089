/* Reads a file's bytes: from RAM, from what was read ahead, or through the loader. */
#include "cache/cache.h"

struct reading {
    uint32_t ino;
    unsigned flags;
    uint8_t *buffer;
    struct lent_parts *lent;
    uint64_t start, at, end;
    bool waited;
};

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
    if (!piece->index)
        url_note_read(&cache->urls, piece);
    if (piece->prefetched)
        load_note_prefetch_hit(&cache->loader, piece);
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

/* Gives the reader its part of the piece that it is at, and returns how much was not zeros. */
static uint32_t copy_out(const struct env *env, struct reading *reading, uint64_t file_size,
                         const uint8_t *data, uint32_t data_length)
{
    uint32_t offset = reading->at % env->piece_bytes;
    uint8_t *to = reading->buffer + (reading->at - reading->start);

    reading->end = MAX(reading->at, MIN(reading->end, file_size));

    uint32_t size = MIN(reading->end - reading->at, env->piece_bytes - offset);
    uint32_t stored = MIN(size, excess(data_length, offset));
    if (stored)
        memcpy(to, data + offset, stored);
    memset(to + stored, 0, size - stored);
    reading->at += size;
    return stored;
}

/* ---- From what was read ahead ---- */

/* A head, and all else of a file whose name is not confirmed yet, must go through the loader. */
static bool may_skip_ram(const struct cache *cache, const struct reading *reading,
                         const struct loan *loan)
{
    return loan->index && !load_expects_name(&cache->loader, reading->ino) &&
           (reading->flags & UCFS_READ_KEPT || ram_is_bypassed(&cache->ram, &loan->node));
}

/* False if the caller takes no more loans, or would need zeros too. */
static bool pass_on(const struct env *env, struct reading *reading, const struct loan *loan)
{
    uint32_t offset = reading->at % env->piece_bytes;
    uint64_t rest = excess(MIN(reading->end, loan->node.size), reading->at);
    uint32_t size = MIN(rest, env->piece_bytes - offset);
    struct lent_parts *lent = reading->lent;

    if (!lent || lent->count == LENT_PARTS_MAX || !size || offset + size > loan->record.data_length)
        return false;
    lent->parts[lent->count++] =
        (struct lent_part){*loan, loan->record.data + offset, reading->at - reading->start, size};
    reading->at += size;
    return true;
}

static bool serve_from_loan(struct cache *cache, struct reading *reading, struct loan *loan)
{
    uint32_t copied = 0;

    if (!(reading->flags & UCFS_READ_NO_HIT) && (!loan->sound || reading->at == reading->start))
        evict_note_read(&cache->eviction, &loan->node, loan->index);
    env_unlock(cache->env);
    bool passed_on = loan_check(&cache->readahead, loan) && pass_on(cache->env, reading, loan);
    if (loan->sound && !passed_on)
        copied = copy_out(cache->env, reading, loan->node.size, loan->record.data,
                          loan->record.data_length);
    env_lock(cache->env);
    if (!passed_on)
        readahead_give_back(&cache->readahead, loan, copied);
    if (loan->sound && reading->at == reading->end)
        count_hit(cache, NULL, reading->waited);
    return loan->sound;
}

void content_give_back(struct cache *cache, const struct lent_parts *lent)
{
    for (unsigned i = 0; i < lent->count; i++)
        readahead_give_back(&cache->readahead, &lent->parts[i].loan, lent->parts[i].size);
}

static void install_from_loan(struct cache *cache, struct loan *loan)
{
    if (loan_check(&cache->readahead, loan))
        ram_add(&cache->ram, &loan->record, TIER_MEDIUM);
    readahead_give_back(&cache->readahead, loan, loan->sound ? loan->record.data_length : 0);
}

/* True if the reader has had the piece. Otherwise it may now be in RAM. */
static bool try_readahead(struct cache *cache, struct reading *reading, uint32_t index)
{
    struct loan loan;

    reading->waited |=
        readahead_borrow(&cache->readahead, reading->ino, index, reading->end, &loan);
    if (!loan.buffer)
        return false;
    if (may_skip_ram(cache, reading, &loan))
        return serve_from_loan(cache, reading, &loan);
    install_from_loan(cache, &loan);
    return false;
}

/* ---- From RAM, or through the loader ---- */

/* Reading the group pays only for a reader that goes through the file in order. */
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

    if (!(reading->flags & UCFS_READ_NOWAIT) && try_readahead(cache, reading, index))
        return 0;

    int waited = load_checked(&cache->loader, reading->ino, index,
                              load_flags(cache, reading, index), &node, &piece);
    if (waited < 0)
        return waited;
    reading->waited |= waited;
    if (waited && piece && !index)
        readahead_note_head(&cache->readahead, piece, &node);

    uint32_t stored = copy_out(cache->env, reading, node.size, piece ? piece_data(piece) : NULL,
                               piece ? piece->data_length : 0);
    if (reading->at == reading->end)
        count_hit(cache, piece, reading->waited);
    /* A reader may have the start already: the kernel keeps the pages that it has written. */
    if (piece && (!offset || !piece->used) && !(reading->flags & UCFS_READ_NO_HIT))
        note_use(cache, &node, piece);
    if (piece && offset + stored >= piece->data_length)
        ram_note_consumed(&cache->ram, piece, &node, reading->flags & UCFS_READ_KEPT);
    return 0;
}

ssize_t content_read(struct cache *cache, uint32_t ino, void *buffer, size_t size, uint64_t offset,
                     unsigned flags, struct lent_parts *lent)
{
    struct node node;

    if (!index_get(cache->index, ino, &node))
        return -ESTALE;
    /* A proxy can recover from an error at the start of a file, but not from one halfway. */
    if (node.flags & NODE_LOST || (!offset && tree_is_lost(cache->tree, &node)))
        return -EIO;

    struct reading reading = {ino, flags, buffer, lent, offset, offset, offset, false};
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
