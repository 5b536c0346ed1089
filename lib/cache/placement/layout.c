/* A group's last step: which device it goes to, and which copies its pieces end up with. */
#include "cache/placement/private.h"

#define COPIES_PERCENT 5   /* of the volume: for parts that several pages share */
#define MIRRORS_PERCENT 15 /* with those: for protected files on a single device */

uint64_t mirror_budget(const struct placement *placement)
{
    struct space space = space_measure(placement->accounting);

    /* The smaller devices have to hold one copy of each. */
    if (space.capacity > space.largest)
        return (space.capacity - space.largest) / 3 * 2;
    return placement->accounting->capacity / 100 * MIRRORS_PERCENT;
}

bool layout_may_mirror(const struct placement *placement, uint32_t size)
{
    return placement->env->counters.copy_bytes + size <= mirror_budget(placement);
}

static struct span span_of(const struct placement *placement, const struct place *was)
{
    return was->length ? window_span(&placement->env->super, was, UINT32_MAX) : (struct span){0};
}

bool layout_may_share(const struct placement *placement, const struct node *part,
                      const struct place *was)
{
    for (unsigned i = 0; i < part->head.count; i++)
        if (place_is_within(&part->head.places[i], was->cluster, span_of(placement, was)))
            return true;
    return part->head.count < COPIES_MAX &&
           placement->env->counters.copy_bytes + MIN(part->size, UINT32_MAX) <=
               placement->accounting->capacity / 100 * COPIES_PERCENT;
}

/* The new place comes first, so that it is the one read; then any old copies worth keeping. */
static struct copies next_copies(struct placement *placement, const struct group_item *item,
                                 const struct node *node, const struct place *place)
{
    struct copies next = {1, {*place}};
    struct copies old;

    if (!item->extra_copy || node_is_protected(node))
        return next;
    index_get_copies(placement->index, node, item->piece->index, &old);

    struct span replaced = span_of(placement, &item->was);
    for (unsigned i = 0; i < old.count && next.count < COPIES_MAX; i++) {
        if (place_is_within(&old.places[i], item->was.cluster, replaced))
            replaced = (struct span){0};
        else
            next.places[next.count++] = old.places[i];
    }
    return next;
}

static void add_mirrors(struct placement *placement, struct outgoing *records, size_t count)
{
    if (!count)
        return;

    unsigned device =
        clusters_choose_device(placement->clusters, cluster_device(records[0].place.cluster));
    size_t placed = writer_add_group(placement->records, device, STREAM_SURVIVORS, records, count);
    for (size_t i = 0; i < count; i++) {
        struct copies copies;
        struct node node;

        index_get(placement->index, records[i].record.ino, &node);
        index_get_copies(placement->index, &node, records[i].record.piece, &copies);
        if (i < placed)
            copies.places[copies.count++] = records[i].place;
        tree_place(placement->tree, &node, records[i].record.piece, &copies);
        if (!copies_are_mirrored(placement->clusters,
                                 &copies)) /* the other devices are full, for now */
            tree_miss_copy(placement->tree, node.ino);
    }
}

void layout_mirror(struct placement *placement, struct node *node, const struct piece *piece)
{
    struct outgoing copy = {.record = piece_record(piece)};
    struct copies copies;

    index_get_copies(placement->index, node, piece->index, &copies);
    for (unsigned i = 1;
         !cluster_is_online(placement->clusters, copies.places[0].cluster) && i < copies.count; i++)
        copies.places[0] = copies.places[i];

    uint32_t first = copies.places[0].cluster;
    unsigned device = clusters_choose_device(placement->clusters, cluster_device(first));
    if (!writer_add_group(
            placement->records, device,
            writer_stream_avoiding(placement->records, device, STREAM_SURVIVORS, first), &copy, 1))
        return;
    copies.count = cluster_is_online(placement->clusters, first);
    copies.places[copies.count++] = copy.place;
    tree_place(placement->tree, node, piece->index, &copies);
    if (copies.count == 1) /* only RAM had it, so it needs another yet */
        tree_queue_mirror(placement->tree, node->ino, 0);
}

/* Returns how many of the records, now moved to the front, want a second copy. */
static size_t place_records(struct placement *placement, const struct group *group,
                            struct outgoing *records, size_t count)
{
    size_t mirrors = 0;

    for (size_t i = 0; i < count; i++) {
        const struct group_item *item = &group->items.items[i];
        struct node node;

        index_get(placement->index, item->piece->ino, &node);

        struct copies copies = next_copies(placement, item, &node, &records[i].place);
        tree_place(placement->tree, &node, item->piece->index, &copies);
        piece_set_page(item->piece, records[i].record.page);
        placement->packed_bytes += records[i].place.length;
        if (node_is_protected(&node) && layout_may_mirror(placement, records[i].place.length))
            records[mirrors++] = records[i];
        else if (node_is_protected(&node))
            tree_miss_copy(placement->tree, node.ino);
    }
    return mirrors;
}

/* In a file that bypasses RAM, a full piece is done with, but the last may be appended to. */
static bool is_worth_keeping(const struct placement *placement, const struct piece *piece)
{
    struct node node;

    index_get(placement->index, piece->ino, &node);
    if (node.flags & NODE_NOMEM)
        return false;
    return !ram_is_bypassed(placement->ram, &node) ||
           piece->data_length < placement->env->piece_bytes;
}

static void note_placed(struct placement *placement, struct piece *piece)
{
    if (piece->tier == TIER_DIRTY)
        dirty_note_placed(placement->dirty, piece);
    if (!is_worth_keeping(placement, piece))
        ram_drop(placement->ram, piece);
}

/* The caller frees them. */
static struct outgoing *records_of(const struct group *group)
{
    struct outgoing *records = must_alloc(group->items.count * sizeof(*records));

    for (size_t i = 0; i < group->items.count; i++) {
        records[i].record = piece_record(group->items.items[i].piece);
        if (group->items.items[i].page)
            records[i].record.page = group->items.items[i].page;
    }
    return records;
}

/* The first `count` have been given to the writer. */
static void settle(struct placement *placement, const struct group *group, struct outgoing *records,
                   size_t count)
{
    add_mirrors(placement, records, place_records(placement, group, records, count));
    for (size_t i = 0; i < count; i++)
        note_placed(placement, group->items.items[i].piece);
}

static int layout_on(struct placement *placement, const struct group *group, unsigned device)
{
    size_t count = group->items.count;
    struct outgoing *records = records_of(group);
    size_t placed = writer_add_group(placement->records, device, STREAM_NEW, records, count);

    settle(placement, group, records, placed);
    free(records);
    return placed == count ? 0 : -ENOSPC;
}

/* ---- Without the lock ---- */

/* Leaves in the group, and in `records`, the pieces that still have the bytes that were held. */
static void keep_unchanged(struct placement *placement, struct group *group,
                           struct outgoing *records)
{
    size_t kept = 0;

    for (size_t i = 0; i < group->items.count; i++) {
        struct blob *held = group->items.items[i].held;
        struct piece *piece =
            ram_find(placement->ram, records[i].record.ino, records[i].record.piece);

        if (piece && piece->blob == held) {
            records[kept] = records[i];
            group->items.items[kept++] = (struct group_item){.piece = piece};
        } else {
            placement->packed_bytes += records[i].place.length; /* in vain, but it bounds loops */
        }
        ram_release_bytes(placement->ram, held);
    }
    group->items.count = kept;
}

int layout_cluster(struct placement *placement, struct group *group, unsigned device,
                   enum stream stream)
{
    if (!group->items.count)
        return 0;

    struct outgoing *records = records_of(group);
    for (size_t i = 0; i < group->items.count; i++)
        group->items.items[i].held = ram_hold_bytes(group->items.items[i].piece);

    bool added =
        writer_add_unlocked(placement->records, device, stream, records, group->items.count);
    keep_unchanged(placement, group, records);
    if (added) {
        settle(placement, group, records, group->items.count);
        group->items.count = 0;
    }
    free(records);
    return layout_group(placement, group); /* elsewhere, if that device has filled up or failed */
}

/* ---- Keeping each file on one device ---- */

unsigned layout_device_of(const struct placement *placement, uint32_t ino)
{
    struct copies copies;
    struct node node;

    index_get(placement->index, ino, &node);
    index_get_copies(placement->index, &node, index_last_piece(placement->index, ino), &copies);
    return copies.count ? cluster_device(copies.places[0].cluster) : NO_DEVICE;
}

unsigned layout_choose_device(const struct placement *placement, unsigned preferred)
{
    return preferred == NO_DEVICE ? clusters_choose_device(placement->clusters, NO_DEVICE)
                                  : clusters_prefer_device(placement->clusters, preferred);
}

/* Where the rest of a file is, whose pieces in the group are these; or NO_DEVICE if that is all. */
static unsigned device_of_rest(const struct placement *placement, const struct group_item *items,
                               size_t count)
{
    struct node node;

    index_get(placement->index, items->piece->ino, &node);

    size_t rest = index_piece_count(placement->index, node.ino) + (node.head.count > 0);
    for (size_t i = 0; i < count; i++)
        rest -= items[i].piece->tier != TIER_DIRTY;
    return rest ? layout_device_of(placement, node.ino) : NO_DEVICE;
}

/* Chooses the group's device, and moves to `others` the files that are partly on another. */
static unsigned choose_device(const struct placement *placement, struct group *group,
                              struct group *others)
{
    struct group_item *items = group->items.items;
    unsigned chosen = NO_DEVICE;
    size_t kept = 0;

    for (size_t first = 0, end = 0; first < group->items.count; first = end) {
        while (end < group->items.count && items[end].piece->ino == items[first].piece->ino)
            end++;

        unsigned device = device_of_rest(placement, items + first, end - first);
        chosen = chosen == NO_DEVICE ? device : chosen;
        for (size_t i = first; i < end; i++)
            if (device == chosen || device == NO_DEVICE)
                items[kept++] = items[i];
            else
                *vector_push(&others->items) = items[i];
    }
    group->items.count = kept;
    return layout_choose_device(placement, chosen);
}

int layout_group(struct placement *placement, struct group *group)
{
    int err = 0;

    while (!err && group->items.count) {
        struct group others = {0};

        err = layout_on(placement, group, choose_device(placement, group, &others));
        group->items.count = 0;
        for (size_t i = 0; !err && i < others.items.count; i++)
            *vector_push(&group->items) = others.items.items[i];
        vector_free(&others.items);
    }
    group->bytes = 0;
    return err;
}
