/*
 * Cuts bundles into groups, the unit of reading. A bundle is sorted by URL, which puts a page next
 * to the directory of its parts. Each such family stays whole, and small neighbours share a group.
 */
#include "cache/cache.h"
#include "store/space.h"

#define GROUP_SHARED (96 * KIB)    /* families share a group up to this size */
#define GROUP_UNRELATED (32 * KIB) /* files without URLs do so up to this */
#define GROUP_MAX (256 * KIB)      /* beyond which only hints keep a family together */
#define PART_FILES_MAX 1024

struct candidate {
    const char *locality; /* its draft's, so good only until that is packed */
    uint64_t serial;
    uint64_t bytes;
    uint32_t ino;
    bool follower;
    bool starts_family;
};

typedef VECTOR(struct candidate) candidate_list;

struct packing {
    struct cache *cache;
    struct group group;
    struct map grouped; /* the files in `group` */
    uint64_t began_at;  /* drafts.packed_bytes */
    bool may_copy;      /* there is room for more than was promised */
    int err;
};

uint64_t pack_run_bytes(const struct cache *cache)
{
    return MAX(cache->store.super.cluster_size, MIN(MIB, cache->upkeep.promise_limit / 4));
}

static void end_group(struct packing *packing)
{
    int err = layout_group(packing->cache, &packing->group);

    packing->err = packing->err ? packing->err : err;
    map_clear(&packing->grouped);
}

static int by_index(const void *a, const void *b)
{
    uint32_t first = ((const struct group_item *)a)->piece->index;
    uint32_t second = ((const struct group_item *)b)->piece->index;

    return (first > second) - (first < second);
}

static void add_piece(struct packing *packing, struct group_item item, struct piece *piece)
{
    struct record record = piece_record(piece);

    item.piece = piece;
    *vector_push(&packing->group.items) = item;
    packing->group.bytes += record_size(&record);
}

/* Adds a file's dirty pieces; and if it is in a page's group, its clean ones too. */
static void add_file(struct packing *packing, const struct node *node, struct group_item item)
{
    const struct draft *draft = draft_find(packing->cache, node->ino);
    struct group *group = &packing->group;
    size_t first = group->items.count;

    if (draft) {
        list_for_each (struct piece, piece, &draft->pieces, link)
            add_piece(packing, item, piece);
    }
    if (item.page && packing->may_copy && node->size < packing->cache->store.super.cluster_size) {
        for_each_piece (index, &packing->cache->store, node) {
            struct piece *piece = ram_find(packing->cache, node->ino, index);

            if (piece)
                add_piece(packing, item, piece);
        }
    }
    if (group->items.count > first + 1)
        qsort(group->items.items + first, group->items.count - first, sizeof(item), by_index);
    map_set_number(&packing->grouped, node->ino, true);
}

static bool serves_another_page(const struct cache *cache, const struct node *part, uint32_t page)
{
    const struct piece *head = ram_find(cache, part->ino, 0);

    return part->head.count > 1 ||
           (head && head->page && head->page != page && head->page != part->ino &&
            index_marks(&cache->store.index, head->page));
}

/* Adds a page's parts, and their parts in turn, as far as one cluster holds them. */
static void add_parts(struct packing *packing, size_t first, struct group_item item)
{
    struct cache *cache = packing->cache;
    struct group *group = &packing->group;
    uint32_t room = cache->store.super.cluster_size - CLUSTER_HEADER_BYTES;
    struct node part;

    for (size_t i = first; i < group->items.count; i++) {
        for (size_t at = 0; hint_next_part(cache, group->items.items[i].piece, &at, &part);) {
            size_t count = group->items.count;
            uint64_t bytes = group->bytes;

            if (map_get_number(&packing->grouped, part.ino))
                continue;
            item.extra_copy = serves_another_page(cache, &part, item.page);
            if (item.extra_copy && !layout_may_share(cache, &part, &item.was))
                continue;
            add_file(packing, &part, item);
            if (group->bytes > room) {
                group->items.count = count;
                group->bytes = bytes;
                map_remove(&packing->grouped, part.ino);
            }
            cache->store.counters.hints_honoured += group->items.count > count;
        }
    }
}

/* Rewriting clean parts takes space that nobody promised, and buffers until the next write. */
static bool may_copy(const struct packing *packing)
{
    const struct cache *cache = packing->cache;
    struct space space = space_measure(&cache->store);

    return space.free + 2 >= space.reserve + space.owed &&
           cache->drafts.packed_bytes - packing->began_at < 4 * pack_run_bytes(cache);
}

static void add_draft(struct packing *packing, uint32_t ino, uint64_t shared_max)
{
    struct cache *cache = packing->cache;
    struct node node;

    if (!draft_find(cache, ino) || map_get_number(&packing->grouped, ino))
        return;
    index_get(&cache->store.index, ino, &node);

    uint64_t hinted = hint_family_bytes(cache, &node);
    if (hinted && packing->group.bytes + hinted > shared_max)
        end_group(packing);

    struct group_item item = {.page = hinted ? ino : 0, .was = draft_find(cache, ino)->was};
    size_t first = packing->group.items.count;
    packing->may_copy = hinted && may_copy(packing);
    add_file(packing, &node, item);
    if (hinted)
        add_parts(packing, first, item);
}

/* ---- Families ---- */

static int by_locality(const void *a, const void *b)
{
    const struct candidate *first = a;
    const struct candidate *second = b;
    int order = strcmp(first->locality, second->locality);

    if (order || first->follower != second->follower)
        return order ? order : first->follower - second->follower;
    return (first->serial > second->serial) - (first->serial < second->serial);
}

static size_t directory_length(const char *locality)
{
    const char *slash = strrchr(locality, '/');

    return slash ? (size_t)(slash - locality) : strlen(locality);
}

/* Is `other` under a directory named after `page`, as in a.html with a/ or a_files/? */
static bool is_under_page(const char *page, const char *other)
{
    const char *dot = strrchr(page + directory_length(page), '.');
    size_t stem = dot ? (size_t)(dot - page) : strlen(page);

    return strncmp(page, other, stem) == 0 && (other[stem] == '/' || other[stem] == '_') &&
           strchr(other + stem, '/');
}

static bool same_family(const struct candidate *candidate, const struct candidate *end)
{
    const char *before = candidate[-1].locality;
    const char *here = candidate->locality;

    if (strcmp(before, here) == 0 || is_under_page(before, here))
        return true;
    if (candidate + 1 < end && is_under_page(here, candidate[1].locality))
        return false;
    return directory_length(before) == directory_length(here) &&
           memcmp(before, here, directory_length(here)) == 0;
}

static void list_candidates(const struct bundle *bundle, candidate_list *list)
{
    list_for_each (struct draft, draft, &bundle->drafts, link)
        *vector_push(list) = (struct candidate){draft->locality, draft->serial,    draft->bytes,
                                                draft->ino,      draft->page != 0, true};
    vector_sort(list, by_locality);
    for (size_t i = 1; i < list->count; i++)
        list->items[i].starts_family = !same_family(&list->items[i], list->items + list->count);
}

static void pack_family(struct packing *packing, const struct candidate *family, size_t count,
                        uint64_t bytes, uint64_t shared_max)
{
    if (packing->group.bytes + bytes > shared_max)
        end_group(packing);
    for (size_t i = 0; i < count; i++) {
        if (packing->group.bytes + family[i].bytes > GROUP_MAX && !family[i].follower)
            end_group(packing);
        add_draft(packing, family[i].ino, shared_max);
    }
}

/* Packs the families that have not changed since serial `settled`. */
static void pack_bundle(struct packing *packing, const struct bundle *bundle, uint64_t settled)
{
    candidate_list list = {0};

    ASSERT(bundle);
    list_candidates(bundle, &list);
    ASSERT(list.count);

    uint64_t shared_max = list.items[0].locality[0] == '/' ? GROUP_UNRELATED : GROUP_SHARED;
    shared_max = MIN(shared_max, packing->cache->store.super.cluster_size / 2);
    for (size_t first = 0, end; first < list.count && !packing->err; first = end) {
        uint64_t newest = list.items[first].serial;
        uint64_t bytes = list.items[first].bytes;

        for (end = first + 1; end < list.count && !list.items[end].starts_family; end++) {
            newest = MAX(newest, list.items[end].serial);
            bytes += list.items[end].bytes;
        }
        if (newest <= settled || bytes >= GROUP_MAX)
            pack_family(packing, list.items + first, end - first, bytes, shared_max);
    }
    end_group(packing);
    vector_free(&list);
}

/* ---- What to pack ---- */

static struct packing begin_packing(struct cache *cache)
{
    drafts_sort(cache);
    return (struct packing){.cache = cache, .began_at = cache->drafts.packed_bytes};
}

static int end_packing(struct packing *packing)
{
    vector_free(&packing->group.items);
    return packing->err;
}

/* All but the piece that the file ends in, which is likely to be appended to. */
static int pack_ripe_file(struct cache *cache)
{
    struct packing packing = begin_packing(cache);
    struct group *group = &packing.group;
    struct node node;

    index_get(&cache->store.index, cache->drafts.ripe, &node);
    cache->drafts.ripe = 0;
    add_file(&packing, &node, (struct group_item){0});
    if (group->items.count > 1 && group->items.items[group->items.count - 1].piece->index ==
                                      node.size / cache->store.piece_bytes)
        group->items.count--;
    end_group(&packing);
    return end_packing(&packing);
}

/* A busy host is never quiet, so once it has a lot, its quieter half goes. */
static struct bundle *choose_bundle(struct cache *cache, uint64_t *settled)
{
    struct bundle *quietest = list_first(struct bundle, &cache->drafts.bundles, link);
    uint64_t lot = MAX(cache->upkeep.promise_limit / 8, GROUP_MAX);
    unsigned examined = 0;

    *settled = UINT64_MAX;
    for (struct list *link = cache->drafts.bundles.prev;
         link != &cache->drafts.bundles && examined++ < 64; link = link->prev) {
        struct bundle *bundle = CONTAINER_OF(link, struct bundle, link);
        uint64_t oldest = UINT64_MAX;

        if (bundle->bytes < lot)
            continue;
        list_for_each (struct draft, draft, &bundle->drafts, link)
            oldest = MIN(oldest, draft->serial);
        *settled = oldest + MIN((cache->drafts.serial - oldest) / 2,
                                (cache->drafts.serial - oldest) * lot / bundle->bytes);
        return bundle;
    }
    return quietest;
}

static void load_small_file(struct cache *cache, uint32_t ino)
{
    struct piece *piece;
    struct node node;

    for (uint32_t index = 0; load_piece(cache, ino, index, LOAD_GROUP, &node, &piece) >= 0 &&
                             node.size < cache->store.super.cluster_size &&
                             ++index < pieces_in(&cache->store, node.size);)
        continue;
}

/* Brings into RAM the parts of the bundle's newly hinted pages. */
static void load_parts(struct cache *cache, const struct bundle *bundle, uint64_t settled)
{
    VECTOR(uint32_t) files = {0};
    struct node part;

    list_for_each (struct draft, draft, &bundle->drafts, link) {
        if (!draft->regroup || draft->serial > settled || files.count > PART_FILES_MAX)
            continue;
        *vector_push(&files) = draft->ino;
        for (size_t at = 0; hint_next_part(cache, ram_find(cache, draft->ino, 0), &at, &part);)
            *vector_push(&files) = part.ino;
    }
    for (size_t i = 0; i < files.count; i++)
        load_small_file(cache, files.items[i]);

    vector_free(&files);
}

static int pack_next_bundle(struct cache *cache)
{
    uint64_t settled;

    drafts_sort(cache);

    const struct bundle *bundle = choose_bundle(cache, &settled);
    uint64_t host = bundle->host;
    load_parts(cache, bundle, settled); /* may wait, so the bundle is sorted and found again */

    struct packing packing = begin_packing(cache);
    uint64_t before = cache->store.promised_bytes;
    bundle = map_get(&cache->drafts.by_host, host);
    if (bundle)
        pack_bundle(&packing, bundle, settled);
    if (bundle && !packing.err && cache->store.promised_bytes == before)
        pack_bundle(&packing, bundle, UINT64_MAX);
    return end_packing(&packing);
}

int pack_some(struct cache *cache)
{
    uint64_t goal = cache->drafts.packed_bytes + pack_run_bytes(cache);
    int err = 0;

    drafts_sort_gently(cache);
    if (cache->drafts.ripe)
        return pack_ripe_file(cache);
    while (!err && cache->drafts.packed_bytes < goal && cache->drafts.by_ino.count) {
        err = pack_next_bundle(cache);
        store_let_others_in(&cache->store);
    }
    return err;
}

int pack_all(struct cache *cache)
{
    int err = 0;

    while (!err && cache->drafts.by_ino.count) {
        struct packing packing = begin_packing(cache);

        pack_bundle(&packing, list_first(struct bundle, &cache->drafts.bundles, link), UINT64_MAX);
        err = end_packing(&packing);
    }
    return err;
}
