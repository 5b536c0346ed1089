/* A group's last step: which device it goes to, and which copies its pieces end up with. */
#include "cache/cache.h"
#include "store/writer.h"

#define COPIES_PERCENT 5   /* of the volume: for parts that several pages share */
#define MIRRORS_PERCENT 15 /* with those: for protected files on a single device */

uint64_t layout_mirror_budget(const struct cache *cache)
{
    struct space space = space_measure(&cache->store);

    /* The smaller devices have to hold one copy of each. */
    if (space.capacity > space.largest)
        return (space.capacity - space.largest) / 3 * 2;
    return cache->upkeep.capacity / 100 * MIRRORS_PERCENT;
}

bool layout_may_mirror(const struct cache *cache, uint32_t size)
{
    return cache->store.counters.copy_bytes + size <= layout_mirror_budget(cache);
}

static struct span span_of(const struct cache *cache, const struct place *was)
{
    return was->length ? window_span(&cache->store.super, was, UINT32_MAX) : (struct span){0};
}

bool layout_may_share(const struct cache *cache, const struct node *part, const struct place *was)
{
    for (unsigned i = 0; i < part->head.count; i++)
        if (place_is_within(&part->head.places[i], was->cluster, span_of(cache, was)))
            return true;
    return part->head.count < COPIES_MAX &&
           cache->store.counters.copy_bytes + MIN(part->size, UINT32_MAX) <=
               cache->upkeep.capacity / 100 * COPIES_PERCENT;
}

/* A file that is written in several goes stays on one device. */
static struct member *choose_member(struct store *store, const struct group *group)
{
    struct copies copies;
    struct node node;

    index_get(&store->index, group->items.items[0].piece->ino, &node);
    index_get_copies(&store->index, &node, index_last_piece(&store->index, node.ino), &copies);
    if (!copies.count)
        return member_for_data(store, NULL);
    return member_near(store, member_of(store, copies.places[0].cluster));
}

/* The new place comes first, so that it is the one read; then any old copies worth keeping. */
static struct copies next_copies(struct cache *cache, const struct group_item *item,
                                 const struct node *node, const struct place *place)
{
    struct copies next = {1, {*place}};
    struct copies old;

    if (!item->extra_copy || node_is_protected(node))
        return next;
    index_get_copies(&cache->store.index, node, item->piece->index, &old);

    struct span replaced = span_of(cache, &item->was);
    for (unsigned i = 0; i < old.count && next.count < COPIES_MAX; i++) {
        if (place_is_within(&old.places[i], item->was.cluster, replaced))
            replaced = (struct span){0};
        else
            next.places[next.count++] = old.places[i];
    }
    return next;
}

static void add_mirrors(struct cache *cache, struct outgoing *records, size_t count)
{
    struct store *store = &cache->store;

    if (!count)
        return;

    struct member *member = member_for_data(store, member_of(store, records[0].place.cluster));
    size_t placed = writer_add_group(store, member, STREAM_SURVIVORS, records, count);
    for (size_t i = 0; i < count; i++) {
        struct copies copies;
        struct node node;

        index_get(&store->index, records[i].record.ino, &node);
        index_get_copies(&store->index, &node, records[i].record.piece, &copies);
        if (i < placed)
            copies.places[copies.count++] = records[i].place;
        tree_place(store, &node, records[i].record.piece, &copies);
        if (!copies_are_mirrored(store, &copies)) /* the other devices are full, for now */
            tree_miss_copy(store, node.ino);
    }
}

void layout_mirror(struct cache *cache, struct node *node, const struct piece *piece)
{
    struct outgoing copy = {.record = piece_record(piece)};
    struct store *store = &cache->store;
    struct copies copies;

    index_get_copies(&store->index, node, piece->index, &copies);
    for (unsigned i = 1; !cluster_is_online(store, copies.places[0].cluster) && i < copies.count;
         i++)
        copies.places[0] = copies.places[i];

    uint32_t first = copies.places[0].cluster;
    struct member *member = member_for_data(store, member_of(store, first));
    if (!writer_add_group(store, member, writer_stream_avoiding(member, STREAM_SURVIVORS, first),
                          &copy, 1))
        return;
    copies.count = cluster_is_online(store, first);
    copies.places[copies.count++] = copy.place;
    tree_place(store, node, piece->index, &copies);
    if (copies.count == 1) /* only RAM had it, so it needs another yet */
        map_set_number(&store->unmirrored, node->ino, 1);
}

/* Returns how many of the records, now moved to the front, want a second copy. */
static size_t place_records(struct cache *cache, const struct group *group,
                            struct outgoing *records, size_t count)
{
    size_t mirrors = 0;

    for (size_t i = 0; i < count; i++) {
        const struct group_item *item = &group->items.items[i];
        struct node node;

        index_get(&cache->store.index, item->piece->ino, &node);

        struct copies copies = next_copies(cache, item, &node, &records[i].place);
        tree_place(&cache->store, &node, item->piece->index, &copies);
        item->piece->page = records[i].record.page;
        cache->drafts.packed_bytes += records[i].place.length;
        if (node_is_protected(&node) && layout_may_mirror(cache, records[i].place.length))
            records[mirrors++] = records[i];
        else if (node_is_protected(&node))
            tree_miss_copy(&cache->store, node.ino);
    }
    return mirrors;
}

static void settle_piece(struct cache *cache, struct piece *piece)
{
    struct node node;

    if (piece->tier == TIER_DIRTY)
        draft_settle(cache, piece);
    index_get(&cache->store.index, piece->ino, &node);
    /* A full piece is done with. The last may be appended to, and then would have to be read. */
    if (ram_is_bypassed(cache, &node) &&
        (piece->data_length == cache->store.piece_bytes || node.flags & NODE_NOMEM))
        ram_drop(cache, piece);
}

int layout_group(struct cache *cache, struct group *group)
{
    size_t count = group->items.count;

    if (!count)
        return 0;

    struct outgoing *records = must_alloc(count * sizeof(*records));
    for (size_t i = 0; i < count; i++) {
        records[i].record = piece_record(group->items.items[i].piece);
        if (group->items.items[i].page)
            records[i].record.page = group->items.items[i].page;
    }

    size_t placed = writer_add_group(&cache->store, choose_member(&cache->store, group), STREAM_NEW,
                                     records, count);
    add_mirrors(cache, records, place_records(cache, group, records, placed));
    for (size_t i = 0; i < placed; i++)
        settle_piece(cache, group->items.items[i].piece);
    free(records);
    group->items.count = 0;
    group->bytes = 0;
    return placed == count ? 0 : -ENOSPC;
}
