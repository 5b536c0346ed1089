/* Which pieces stay in RAM, and the blobs that hold them. */
#include "cache/ram/private.h"

#define PIECE_OVERHEAD (sizeof(struct piece) + 72) /* with malloc's headers and a map slot */
#define HOT_PERCENT 80                             /* of the RAM that is not dirty */
#define COLD_PERCENT 5
#define FILL_PERCENT 91 /* of mem=: the rest is for the holes in the arena */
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

/* `kind` is SHADOW_DIRTY or SHADOW_CLEAN. */
static void shadow_piece(struct ram *ram, const struct piece *piece, enum shadow_kind kind)
{
    if (!ram->env->shadow.logging)
        return;

    struct shadow_piece logged = {
        .ino = piece->ino,
        .index = piece->index,
        .parent = piece->parent,
        .page = piece->page,
        .key_length = piece->key_length,
        .meta_length = piece->meta_length,
        .data_length = piece->data_length,
        .at = blob_shadow_offset(piece->blob),
    };
    shadow_log_piece(&ram->env->shadow, kind, &logged);
}

void piece_note_edited(struct ram *ram, const struct piece *piece)
{
    shadow_piece(ram, piece, SHADOW_DIRTY);
}

/* Gives the piece a blob of its own, of this capacity: where it is if it may stay, or a copy. */
static void reallocate(struct ram *ram, struct piece *piece, size_t capacity, enum blob_age age,
                       bool may_stay)
{
    struct blob *old = piece->blob;

    ram->bytes[piece->tier] -= cost_of(piece);
    if (!may_stay || old->refs > 1 || !blob_resize(&ram->arena, old, capacity)) {
        piece->blob = blob_new(&ram->arena, piece, capacity, age);
        memcpy(piece->blob->bytes, old->bytes, blob_length(piece));
        blob_disown(&ram->arena, old);
    }
    ram->bytes[piece->tier] += cost_of(piece);
}

void ram_init(struct ram *ram)
{
    front_init(ram);
    arena_init(&ram->arena, &ram->env->shadow, ram->env->config.mem);
    for (unsigned tier = 0; tier < TIER_DIRTY; tier++)
        list_init(&ram->tiers[tier]);
}

void ram_destroy(struct ram *ram)
{
    for (unsigned tier = 0; tier < TIER_DIRTY; tier++) {
        list_for_each (struct piece, piece, &ram->tiers[tier], link)
            ram_drop(ram, piece);
    }
    map_clear(&ram->pieces);
    arena_destroy(&ram->arena);
    front_destroy(ram);
}

uint64_t ram_bytes(const struct ram *ram)
{
    uint64_t bytes = 0;

    for (unsigned tier = 0; tier < TIERS; tier++)
        bytes += ram->bytes[tier];
    return bytes;
}

/* Makes it the most recent of a tier. */
static void move_to_tier(struct ram *ram, struct piece *piece, enum tier tier)
{
    if (tier != TIER_DIRTY && !ram->env->config.tiers)
        tier = TIER_MEDIUM;
    if (piece->tier == TIER_DIRTY && tier != TIER_DIRTY && piece->blob->refs == 1)
        reallocate(ram, piece, blob_length(piece), BLOB_WRITTEN, true); /* less its room to grow */
    ram->bytes[piece->tier] -= cost_of(piece);
    ram->bytes[tier] += cost_of(piece);
    piece->tier = tier;
    if (tier == TIER_DIRTY)
        list_remove(&piece->link);
    else
        list_append(&ram->tiers[tier], &piece->link);
}

void ram_mark_dirty(struct ram *ram, struct piece *piece, struct list *pieces)
{
    move_to_tier(ram, piece, TIER_DIRTY);
    list_append(pieces, &piece->link);
    shadow_piece(ram, piece, SHADOW_DIRTY);
}

void ram_mark_clean(struct ram *ram, struct piece *piece)
{
    move_to_tier(ram, piece, piece->used ? TIER_MEDIUM : TIER_COLD);
    shadow_piece(ram, piece, SHADOW_CLEAN);
}

/* Hits in the front caches go unseen, so those expire often enough for pieces to keep rank. */
static void note_arrival(struct ram *ram, uint64_t bytes)
{
    ram->turnover += bytes;
    if (ram->turnover > ram->env->config.mem / 8) {
        ram->turnover = 0;
        front_expire(ram);
    }
}

struct piece *ram_add(struct ram *ram, const struct record *record, enum tier tier)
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
    piece->blob = blob_new(&ram->arena, piece, blob_length(piece),
                           tier == TIER_DIRTY ? BLOB_WRITTEN : BLOB_READ);

    struct sink out = sink_of(piece->blob->bytes, piece->blob->capacity);
    put_bytes(&out, record->key, record->key_length);
    put_bytes(&out, record->meta, record->meta_length);
    put_bytes(&out, record->data, record->data_length);
    list_init(&piece->link);
    map_set(&ram->pieces, key_pair(piece->ino, piece->index), piece);
    ram->bytes[tier] += cost_of(piece);
    move_to_tier(ram, piece, tier);
    note_arrival(ram, cost_of(piece));
    return piece;
}

void ram_drop(struct ram *ram, struct piece *piece)
{
    if (piece->tier == TIER_DIRTY)
        shadow_piece(ram, piece, SHADOW_CLEAN);
    front_remove(ram, piece);
    ram->bytes[piece->tier] -= cost_of(piece);
    map_remove(&ram->pieces, key_pair(piece->ino, piece->index));
    list_remove(&piece->link);
    blob_disown(&ram->arena, piece->blob);
    free(piece);
}

void ram_drop_file(struct ram *ram, uint32_t ino, uint32_t from)
{
    const struct index *index = ram->index;
    struct node node;

    index_get(index, ino, &node);
    for (uint32_t at = index_next_piece(index, &node, from); at != NO_PIECE;
         at = index_next_piece(index, &node, at + 1)) {
        struct piece *piece = ram_find(ram, ino, at);

        if (piece)
            ram_drop(ram, piece);
    }
}

struct blob *ram_hold_bytes(struct piece *piece)
{
    piece->blob->refs++;
    return piece->blob;
}

void ram_release_bytes(struct ram *ram, struct blob *blob)
{
    if (blob->owner)
        blob_release(blob);
    else
        blob_disown(&ram->arena, blob); /* which also frees a slab that this leaves empty */
}

bool ram_is_bypassed(const struct ram *ram, const struct node *node)
{
    return node->flags & NODE_NOMEM ||
           node->size > MIN(MAX(ram->env->config.mem / 64, 128 * KIB), 4 * MIB);
}

void ram_note_use(struct ram *ram, struct piece *piece)
{
    /* A small piece saves as much I/O as a large one, so a read in an earlier stay counts too. */
    const struct marks *marks = index_marks(ram->index, piece->ino);
    bool again = piece->used ||
                 (!piece->index && piece->data_length < SMALL_PIECE && marks_show_demand(marks));

    ram->env->counters.prefetch_hits += piece->prefetched;
    if (piece->tier != TIER_DIRTY)
        move_to_tier(ram, piece, again ? TIER_HOT : TIER_MEDIUM);
    piece->prefetched = false;
    piece->used = true;
}

void ram_note_consumed(struct ram *ram, struct piece *piece, const struct node *node,
                       bool kept_elsewhere)
{
    if (piece->tier == TIER_DIRTY)
        return;
    if (ram_is_bypassed(ram, node))
        ram_drop(ram, piece);
    else if (kept_elsewhere && piece->tier != TIER_HOT)
        move_to_tier(ram, piece, TIER_COLD);
}

static void demote_oldest(struct ram *ram, enum tier tier)
{
    struct piece *oldest = list_first(struct piece, &ram->tiers[tier], link);

    ASSERT(oldest);
    move_to_tier(ram, oldest, tier + 1);
}

static void move_blob(void *context, struct piece *piece)
{
    struct ram *ram = context;

    if (piece->tier == TIER_COLD && !piece->used) { /* its time is nearly up anyway */
        ram_drop(ram, piece);
        return;
    }
    front_remove(ram, piece);
    reallocate(ram, piece, blob_length(piece), BLOB_MOVED, false);
    if (piece->tier == TIER_DIRTY)
        shadow_piece(ram, piece, SHADOW_DIRTY);
}

static void drop_oldest(struct ram *ram, uint64_t limit)
{
    for (int tier = TIER_COLD; tier >= TIER_HOT; tier--) {
        list_for_each (struct piece, piece, &ram->tiers[tier], link) {
            if (ram_bytes(ram) <= limit)
                return;
            ram_drop(ram, piece);
        }
    }
}

void ram_set_aside(struct ram *ram, uint64_t bytes)
{
    ram->arena.grown |= bytes > ram->set_aside;
    ram->set_aside = bytes;
}

void ram_trim(struct ram *ram)
{
    /* The I/O buffers come out of mem= too, unless that would leave too little. */
    uint64_t mem = ram->env->config.mem - ram->set_aside -
                   MIN(ram->env->buffers.arena_size, ram->env->config.mem / 4);
    uint64_t limit = mem / 100 * FILL_PERCENT;
    uint64_t clean_max = excess(limit, ram->bytes[TIER_DIRTY]);

    if (ram->env->config.tiers) {
        while (ram->bytes[TIER_HOT] > clean_max / 100 * HOT_PERCENT)
            demote_oldest(ram, TIER_HOT);
        while (ram->bytes[TIER_HOT] + ram->bytes[TIER_MEDIUM] >
               clean_max / 100 * (100 - COLD_PERCENT))
            demote_oldest(ram, TIER_MEDIUM);
    }
    if (ram_bytes(ram) > limit)
        drop_oldest(ram, limit);
    arena_compact(&ram->arena, excess(mem, ram->pieces.count * PIECE_OVERHEAD), move_blob, ram);
}

uint8_t *piece_splice(struct ram *ram, struct piece *piece, size_t at, size_t removed, size_t added,
                      bool is_data)
{
    size_t length = blob_length(piece);
    size_t needed = MAX(length, length - removed + added);
    /* The shadow has the old layout until this is over. Data that is overwritten will be again. */
    bool may_stay = !ram->env->shadow.logging || is_data || at == length;

    ASSERT(piece->tier == TIER_DIRTY && at + removed <= length);
    front_remove(ram, piece);
    if (needed > piece->blob->capacity || piece->blob->refs > 1 || !may_stay) {
        /* A piece that is growing by small appends must not be copied for each. */
        size_t slack = is_data ? MIN(piece->data_length, excess(ram->env->piece_bytes, needed)) : 0;

        reallocate(ram, piece, needed + slack, BLOB_WRITTEN, may_stay);
    }
    note_arrival(ram, needed - length);
    memmove(piece->blob->bytes + at + added, piece->blob->bytes + at + removed,
            length - at - removed);
    return piece->blob->bytes + at;
}
