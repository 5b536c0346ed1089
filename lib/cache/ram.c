#include "cache/cache.h"

#define PIECE_OVERHEAD (sizeof(struct piece) + 72) /* with malloc's headers and a map slot */
#define HOT_PERCENT 70                             /* of the RAM that is not dirty */
#define COLD_PERCENT 5
#define FILL_PERCENT 86 /* of mem=: the rest is for the holes in the arena */
#define SMALL_PIECE (16 * KIB)

static uint64_t cost_of(const struct piece *piece)
{
    return piece->blob->capacity + PIECE_OVERHEAD;
}

struct record piece_record(const struct piece *piece)
{
    return (struct record){
        .ino = piece->ino,
        .piece = piece->index,
        .parent = piece->parent,
        .page = piece->page,
        .key_length = piece->key_length,
        .meta_length = piece->meta_length,
        .data_length = piece->data_length,
        .key = piece_key(piece),
        .meta = piece_meta(piece),
        .data = piece_data(piece),
    };
}

static size_t blob_length(const struct piece *piece)
{
    return (size_t)piece->key_length + piece->meta_length + piece->data_length;
}

/* Gives the piece a blob of its own, of this capacity: where it is if it may stay, or a copy. */
static void reallocate(struct ram *ram, struct piece *piece, size_t capacity, enum blob_age age)
{
    struct blob *old = piece->blob;

    ram->bytes[piece->tier] -= cost_of(piece);
    if (age == BLOB_MOVED || old->refs > 1 || !blob_resize(&ram->arena, old, capacity)) {
        piece->blob = blob_new(&ram->arena, piece, capacity, age);
        memcpy(piece->blob->bytes, old->bytes, blob_length(piece));
        blob_disown(&ram->arena, old);
    }
    ram->bytes[piece->tier] += cost_of(piece);
}

void ram_init(struct ram *ram, uint64_t mem)
{
    arena_init(&ram->arena, mem);
    for (unsigned tier = 0; tier < TIER_DIRTY; tier++)
        list_init(&ram->tiers[tier]);
}

void ram_destroy(struct cache *cache)
{
    for (unsigned tier = 0; tier < TIER_DIRTY; tier++) {
        list_for_each (struct piece, piece, &cache->ram.tiers[tier], link)
            ram_drop(cache, piece);
    }
    map_clear(&cache->ram.pieces);
    arena_destroy(&cache->ram.arena);
}

uint64_t ram_bytes(const struct ram *ram)
{
    uint64_t bytes = 0;

    for (unsigned tier = 0; tier < TIERS; tier++)
        bytes += ram->bytes[tier];
    return bytes;
}

struct piece *ram_find(const struct cache *cache, uint32_t ino, uint32_t index)
{
    return map_get(&cache->ram.pieces, key_pair(ino, index));
}

void ram_move(struct cache *cache, struct piece *piece, enum tier tier)
{
    struct ram *ram = &cache->ram;

    if (tier != TIER_DIRTY && !cache->store.config.tiers)
        tier = TIER_MEDIUM;
    if (piece->tier == TIER_DIRTY && tier != TIER_DIRTY && piece->blob->refs == 1)
        reallocate(ram, piece, blob_length(piece), BLOB_WRITTEN); /* gives back its room to grow */
    ram->bytes[piece->tier] -= cost_of(piece);
    ram->bytes[tier] += cost_of(piece);
    piece->tier = tier;
    if (tier == TIER_DIRTY)
        list_remove(&piece->link);
    else
        list_append(&ram->tiers[tier], &piece->link);
}

/* Hits from the shelves go unseen, so they expire often enough for their pieces to keep rank. */
static void note_arrival(struct cache *cache, uint64_t bytes)
{
    cache->ram.turnover += bytes;
    if (cache->ram.turnover > cache->store.config.mem / 8) {
        cache->ram.turnover = 0;
        shelves_expire(&cache->shelves);
    }
}

struct piece *ram_add(struct cache *cache, const struct record *record, enum tier tier)
{
    struct piece *piece = must_alloc(sizeof(*piece));

    *piece = (struct piece){
        .ino = record->ino,
        .index = record->piece,
        .parent = record->parent,
        .page = record->page,
        .key_length = record->key_length,
        .meta_length = record->meta_length,
        .data_length = record->data_length,
        .tier = tier,
    };
    piece->blob = blob_new(&cache->ram.arena, piece, blob_length(piece),
                           tier == TIER_DIRTY ? BLOB_WRITTEN : BLOB_READ);

    struct sink out = sink_of(piece->blob->bytes, piece->blob->capacity);
    put_bytes(&out, record->key, record->key_length);
    put_bytes(&out, record->meta, record->meta_length);
    put_bytes(&out, record->data, record->data_length);
    list_init(&piece->link);
    map_set(&cache->ram.pieces, key_pair(piece->ino, piece->index), piece);
    cache->ram.bytes[tier] += cost_of(piece);
    ram_move(cache, piece, tier);
    note_arrival(cache, cost_of(piece));
    return piece;
}

void ram_drop(struct cache *cache, struct piece *piece)
{
    shelf_withdraw(cache, piece);
    cache->ram.bytes[piece->tier] -= cost_of(piece);
    map_remove(&cache->ram.pieces, key_pair(piece->ino, piece->index));
    list_remove(&piece->link);
    blob_disown(&cache->ram.arena, piece->blob);
    free(piece);
}

void ram_drop_file(struct cache *cache, uint32_t ino, uint32_t from)
{
    const struct index *index = &cache->store.index;
    struct node node;

    index_get(index, ino, &node);
    for (uint32_t at = index_next_piece(index, &node, from); at != NO_PIECE;
         at = index_next_piece(index, &node, at + 1)) {
        struct piece *piece = ram_find(cache, ino, at);

        if (piece)
            ram_drop(cache, piece);
    }
}

bool ram_is_bypassed(const struct cache *cache, const struct node *node)
{
    return node->flags & NODE_NOMEM ||
           node->size > MIN(MAX(cache->store.config.mem / 64, 128 * KIB), 4 * MIB);
}

void ram_note_use(struct cache *cache, struct piece *piece)
{
    /* A small piece saves as much I/O as a large one, so a read in an earlier stay counts too. */
    const struct marks *marks = index_marks(&cache->store.index, piece->ino);
    bool again = piece->used ||
                 (!piece->index && piece->data_length < SMALL_PIECE && marks_show_demand(marks));

    if (piece->prefetched) {
        cache->store.counters.prefetch_hits++;
        cache->loads.recent_hits++;
    }
    if (piece->tier != TIER_DIRTY)
        ram_move(cache, piece, again ? TIER_HOT : TIER_MEDIUM);
    piece->prefetched = false;
    piece->used = true;
}

void ram_note_consumed(struct cache *cache, struct piece *piece, const struct node *node,
                       bool kept_elsewhere)
{
    if (piece->tier == TIER_DIRTY)
        return;
    if (ram_is_bypassed(cache, node))
        ram_drop(cache, piece);
    else if (kept_elsewhere && piece->tier != TIER_HOT)
        ram_move(cache, piece, TIER_COLD);
}

static void demote_oldest(struct cache *cache, enum tier tier)
{
    struct piece *oldest = list_first(struct piece, &cache->ram.tiers[tier], link);

    ASSERT(oldest);
    ram_move(cache, oldest, tier + 1);
}

static void move_blob(void *context, struct piece *piece)
{
    struct cache *cache = context;

    if (piece->tier == TIER_COLD && !piece->used) { /* its time is nearly up anyway */
        ram_drop(cache, piece);
        return;
    }
    shelf_withdraw(cache, piece);
    reallocate(&cache->ram, piece, blob_length(piece), BLOB_MOVED);
}

static void drop_oldest(struct cache *cache, uint64_t limit)
{
    for (int tier = TIER_COLD; tier >= TIER_HOT; tier--) {
        list_for_each (struct piece, piece, &cache->ram.tiers[tier], link) {
            if (ram_bytes(&cache->ram) <= limit)
                return;
            ram_drop(cache, piece);
        }
    }
}

void ram_trim(struct cache *cache)
{
    struct ram *ram = &cache->ram;
    /* The I/O buffers come out of mem= too, unless that would leave too little. */
    uint64_t mem =
        cache->store.config.mem - MIN(cache->store.buffers.arena_size, cache->store.config.mem / 4);
    uint64_t limit = mem / 100 * FILL_PERCENT;
    uint64_t clean_max = excess(limit, ram->bytes[TIER_DIRTY]);

    if (cache->store.config.tiers) {
        while (ram->bytes[TIER_HOT] > clean_max / 100 * HOT_PERCENT)
            demote_oldest(cache, TIER_HOT);
        while (ram->bytes[TIER_HOT] + ram->bytes[TIER_MEDIUM] >
               clean_max / 100 * (100 - COLD_PERCENT))
            demote_oldest(cache, TIER_MEDIUM);
    }
    if (ram_bytes(ram) > limit)
        drop_oldest(cache, limit);
    arena_compact(&ram->arena, excess(mem, ram->pieces.count * PIECE_OVERHEAD), move_blob, cache);
}

/* ---- Editing ---- */

uint8_t *piece_splice(struct cache *cache, struct piece *piece, size_t at, size_t removed,
                      size_t added)
{
    size_t length = blob_length(piece);
    size_t needed = MAX(length, length - removed + added);

    ASSERT(piece->tier == TIER_DIRTY && at + removed <= length);
    shelf_withdraw(cache, piece);
    if (needed > piece->blob->capacity || piece->blob->refs > 1) {
        /* A piece that is growing by small appends must not be copied for each. */
        size_t spare = MIN(piece->data_length, excess(cache->store.piece_bytes, needed));

        reallocate(&cache->ram, piece, needed + spare, BLOB_WRITTEN);
    }
    note_arrival(cache, needed - length);
    memmove(piece->blob->bytes + at + added, piece->blob->bytes + at + removed,
            length - at - removed);
    return piece->blob->bytes + at;
}

void piece_set_key(struct cache *cache, struct piece *head, uint32_t parent, const char *name)
{
    size_t length = strlen(name);

    memcpy(piece_splice(cache, head, 0, head->key_length, length), name, length);
    head->key_length = length;
    head->parent = parent;
    draft_note_change(cache, head);
}

void piece_set_length(struct cache *cache, struct piece *piece, uint32_t length)
{
    size_t kept = MIN(length, piece->data_length);
    size_t at = blob_length(piece) - piece->data_length + kept;

    memset(piece_splice(cache, piece, at, piece->data_length - kept, length - kept), 0,
           length - kept);
    piece->data_length = length;
    draft_note_change(cache, piece);
}

void piece_write(struct cache *cache, struct piece *piece, uint32_t offset, const void *data,
                 uint32_t size)
{
    if (offset > piece->data_length)
        piece_set_length(cache, piece, offset);

    size_t at = blob_length(piece) - piece->data_length + offset;
    memcpy(piece_splice(cache, piece, at, MIN(size, piece->data_length - offset), size), data,
           size);
    piece->data_length = MAX(piece->data_length, offset + size);
    draft_note_change(cache, piece);
}
