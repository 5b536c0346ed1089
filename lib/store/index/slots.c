/* Slots: packing nodes into them, and handing out their numbers. */
#include "store/index/slot.h"

#define BLOCK_SLOTS 1024u
#define MANY_REFS ((1u << REFS_BITS) - 1)

void index_init(struct index *index)
{
    *index = (struct index){
        .slots.item_size = sizeof(struct slot),
        .taken.item_size = sizeof(uint16_t),
        .buckets.item_size = sizeof(uint32_t),
        .bucket_count = 1,
        .limit = UCFS_ROOT,
    };
    table_reserve(&index->buckets, 1);
}

static void free_extra(struct extra *extra)
{
    vector_free(&extra->extents);
    free(extra);
}

void index_destroy(struct index *index)
{
    map_for_each (entry, &index->extras)
        free_extra(entry->value);
    map_clear(&index->extras);
    map_clear(&index->many_refs);
    table_clear(&index->slots);
    table_clear(&index->taken);
    table_clear(&index->buckets);
}

uint64_t index_bytes(const struct index *index)
{
    return index->limit * sizeof(struct slot) + index->bucket_count * sizeof(uint32_t) +
           index->extras.count * sizeof(struct extra) + index->extents * sizeof(struct extent) +
           (index->extras.capacity + index->many_refs.capacity) * sizeof(struct map_slot);
}

static uint16_t *taken_near(const struct index *index, uint32_t ino)
{
    return table_at(&index->taken, ino / BLOCK_SLOTS);
}

uint32_t index_pick_ino(struct index *index, uint32_t max)
{
    uint32_t vacant = index->limit - UCFS_ROOT - index->count;

    if (index->limit < max && vacant <= index->limit / 128 + BLOCK_SLOTS)
        return index->limit;
    if (!vacant)
        return 0;
    for (uint64_t ino = index->next;; ino++) {
        if (ino < UCFS_ROOT || ino >= index->limit)
            ino = UCFS_ROOT;
        if (*taken_near(index, ino) == BLOCK_SLOTS) {
            ino |= BLOCK_SLOTS - 1;
        } else if (!slot_at(index, ino)->marks.used) {
            index->next = ino + 1;
            return ino;
        }
    }
}

const struct marks *index_marks(const struct index *index, uint64_t ino)
{
    if (ino < UCFS_ROOT || ino >= index->limit || !slot_at(index, ino)->marks.used)
        return NULL;
    return &slot_at(index, ino)->marks;
}

void index_set_heat(struct index *index, uint32_t ino, unsigned heat)
{
    slot_at(index, ino)->marks.heat = heat;
}

void index_set_use(struct index *index, uint32_t ino, enum use use)
{
    slot_at(index, ino)->marks.use = use;
}

void index_set_unlinked(struct index *index, uint32_t ino, bool unlinked)
{
    slot_at(index, ino)->marks.unlinked = unlinked;
}

void index_set_relogged(struct index *index, uint32_t ino, bool relogged)
{
    slot_at(index, ino)->marks.relogged = relogged;
}

static void unpack(const struct index *index, const struct slot *slot, struct node *node)
{
    const struct owner *owner = &index->owners[slot->owner];

    node->hash = slot->hash;
    node->uid = owner->uid;
    node->gid = owner->gid;
    node->mode = owner->mode;
    node->flags = owner->flags;
    node->mtime = (int64_t)slot->mtime * TIME_GRAIN;
    node->atime = node->mtime;
    node->ctime = node->mtime + (int64_t)slot->ctime * TIME_GRAIN;
    if (S_ISDIR(node->mode)) {
        node->parent = slot->dir.parent;
        node->children = slot->dir.children;
        node->subdirs = slot->dir.subdirs;
        return;
    }
    node->size = slot->file.size;
    node->head.count = slot->file.slot != 0;
    node->head.places[0] = (struct place){
        .cluster = slot->file.cluster,
        .slot = slot->file.slot,
        .length = (divide_up(node->size, RECORD_ALIGN) + slot->file.overhead) * RECORD_ALIGN,
        .window = slot->file.window,
    };
}

bool index_get(const struct index *index, uint64_t ino, struct node *node)
{
    const struct marks *marks = index_marks(index, ino);

    *node = (struct node){.ino = ino};
    if (marks && marks->extended)
        *node = ((struct extra *)map_get(&index->extras, ino))->node;
    else if (marks)
        unpack(index, slot_at(index, ino), node);
    return marks;
}

static bool pack_owner(struct index *index, const struct node *node, struct slot *slot)
{
    struct owner owner = {node->uid, node->gid, node->mode, node->flags};
    uint32_t at = 0;

    while (at < index->owner_count && memcmp(&index->owners[at], &owner, sizeof(owner)) != 0)
        at++;
    if (at == COUNT_OF(index->owners))
        return false;
    if (at == index->owner_count)
        index->owners[index->owner_count++] = owner;
    slot->owner = at;
    return true;
}

static bool pack_times(const struct node *node, struct slot *slot)
{
    uint64_t mtime = node->mtime;
    uint64_t lag = (uint64_t)node->ctime - mtime;

    slot->mtime = mtime / TIME_GRAIN;
    slot->ctime = lag / TIME_GRAIN;
    return node->atime == node->mtime && (uint64_t)slot->mtime * TIME_GRAIN == mtime &&
           (uint64_t)slot->ctime * TIME_GRAIN == lag;
}

static bool pack_content(const struct node *node, struct slot *slot)
{
    const struct place *place = &node->head.places[0];

    if (S_ISDIR(node->mode)) {
        slot->dir.parent = node->parent;
        slot->dir.children = node->children;
        slot->dir.subdirs = node->subdirs;
        return MAX(node->children, node->subdirs) <= UINT16_MAX && !node->head.count;
    }

    uint64_t overhead = place->length / RECORD_ALIGN - divide_up(node->size, RECORD_ALIGN);
    slot->file.cluster = place->cluster;
    slot->file.slot = node->head.count ? place->slot : 0;
    slot->file.size = node->size;
    slot->file.overhead = overhead;
    slot->file.window = place->window;
    return node->size <= UINT16_MAX && !node->digest &&
           (!node->head.count || (node->head.count == 1 && overhead <= UINT8_MAX));
}

struct extra *index_extend(struct index *index, uint32_t ino)
{
    struct marks *marks = &slot_at(index, ino)->marks;

    if (!marks->extended) {
        map_set(&index->extras, ino, must_alloc(sizeof(struct extra)));
        marks->extended = true;
    }
    return map_get(&index->extras, ino);
}

static void drop_extra(struct index *index, uint32_t ino)
{
    struct extra *extra = map_get(&index->extras, ino);

    index->extents -= extra->extents.count;
    free_extra(extra);
    map_remove(&index->extras, ino);
    slot_at(index, ino)->marks.extended = false;
}

static void occupy(struct index *index, uint32_t ino)
{
    index->limit = MAX(index->limit, ino + 1);
    table_reserve(&index->slots, index->limit);
    table_reserve(&index->taken, ino / BLOCK_SLOTS + 1);
    *slot_at(index, ino) = (struct slot){.marks.used = true};
    ++*taken_near(index, ino);
    index->count++;
}

void index_put(struct index *index, const struct node *node)
{
    if (!index_marks(index, node->ino))
        occupy(index, node->ino);

    struct slot *slot = slot_at(index, node->ino);
    bool has_pieces = index_piece_count(index, node->ino);
    slot->hash = node->hash;
    if (has_pieces || !pack_content(node, slot) || !pack_times(node, slot) ||
        !pack_owner(index, node, slot))
        index_extend(index, node->ino)->node = *node;
    else if (slot->marks.extended)
        drop_extra(index, node->ino);
}

void index_remove(struct index *index, uint32_t ino)
{
    struct marks *marks = &slot_at(index, ino)->marks;

    if (marks->extended)
        drop_extra(index, ino);
    marks->used = false;
    --*taken_near(index, ino);
    index->count--;
}

void index_set_short_name(struct index *index, uint32_t ino, const char *name, size_t length)
{
    char *kept = slot_at(index, ino)->dir.short_name;

    memset(kept, 0, SHORT_NAME_MAX);
    if (length <= SHORT_NAME_MAX)
        memcpy(kept, name, length);
}

void index_get_short_name(const struct index *index, uint32_t ino, char name[SHORT_NAME_MAX + 1])
{
    memcpy(name, slot_at(index, ino)->dir.short_name, SHORT_NAME_MAX);
    name[SHORT_NAME_MAX] = '\0';
}

uint64_t index_refs(const struct index *index, uint32_t ino)
{
    uint64_t refs = slot_at(index, ino)->refs;

    return refs == MANY_REFS ? map_get_number(&index->many_refs, ino) : refs;
}

void index_set_refs(struct index *index, uint32_t ino, uint64_t refs)
{
    struct slot *slot = slot_at(index, ino);

    if (refs >= MANY_REFS)
        map_set_number(&index->many_refs, ino, refs);
    else if (slot->refs == MANY_REFS)
        map_remove(&index->many_refs, ino);
    slot->refs = MIN(refs, MANY_REFS);
}
