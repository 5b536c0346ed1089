/*
 * Cuts a host's buffer into groups, the unit of reading. It is sorted by URL, which puts a page
 * next to the directory of its parts. Each such set stays whole, and small neighbours share a
 * group.
 */
#include "cache/placement/private.h"

#define GROUP_SHARED (96 * KIB)    /* sets share a group up to this size */
#define GROUP_UNRELATED (32 * KIB) /* files without URLs do so up to this */
#define GROUP_MAX (256 * KIB)      /* beyond which only hints keep a set together */
#define PART_FILES_MAX 1024

struct candidate {
    const char *locality; /* its dirty file's, so good only until that is packed */
    uint64_t serial;
    uint64_t bytes;
    uint32_t ino;
    bool follower;
    bool starts_set;
};

typedef VECTOR(struct candidate) candidate_list;

struct packing {
    struct placement *placement;
    struct group group;
    struct map grouped; /* the files in `group` */
    uint64_t began_at;  /* placement.packed_bytes */
    bool may_copy;      /* there is room for more than was reserved */
    int err;
};

static void end_group(struct packing *packing)
{
    int err = layout_group(packing->placement, &packing->group);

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
    const struct dirty_file *file = dirty_find(packing->placement->dirty, node->ino);
    struct group *group = &packing->group;
    size_t first = group->items.count;

    if (file) {
        list_for_each (struct piece, piece, &file->pieces, link)
            add_piece(packing, item, piece);
    }
    if (item.page && packing->may_copy &&
        node->size < packing->placement->env->super.cluster_size) {
        for_each_piece (index, packing->placement->index, node) {
            struct piece *piece = ram_find(packing->placement->ram, node->ino, index);

            if (piece)
                add_piece(packing, item, piece);
        }
    }
    if (group->items.count > first + 1)
        qsort(group->items.items + first, group->items.count - first, sizeof(item), by_index);
    map_set_number(&packing->grouped, node->ino, true);
}

static bool serves_another_page(const struct placement *placement, const struct node *part,
                                uint32_t page)
{
    const struct piece *head = ram_find(placement->ram, part->ino, 0);

    return part->head.count > 1 ||
           (head && head->page && head->page != page && head->page != part->ino &&
            index_marks(placement->index, head->page));
}

/* Adds a page's parts, and their parts in turn, as far as one cluster holds them. */
static void add_parts(struct packing *packing, size_t first, struct group_item item)
{
    struct placement *placement = packing->placement;
    struct group *group = &packing->group;
    uint32_t room = placement->env->super.cluster_size - CLUSTER_HEADER_BYTES;
    struct node part;

    for (size_t i = first; i < group->items.count; i++) {
        for (size_t at = 0; page_next_part(placement, group->items.items[i].piece, &at, &part);) {
            size_t count = group->items.count;
            uint64_t bytes = group->bytes;

            if (map_get_number(&packing->grouped, part.ino))
                continue;
            item.extra_copy = serves_another_page(placement, &part, item.page);
            if (item.extra_copy && !layout_may_share(placement, &part, &item.was))
                continue;
            add_file(packing, &part, item);
            if (group->bytes > room) {
                group->items.count = count;
                group->bytes = bytes;
                map_remove(&packing->grouped, part.ino);
            }
            placement->env->counters.hints_honoured += group->items.count > count;
        }
    }
}

/* Rewriting clean parts takes space that nobody reserved, and buffers until the next write. */
static bool may_copy(const struct packing *packing)
{
    const struct placement *placement = packing->placement;
    struct space space = space_measure(placement->accounting);

    return space.free + 2 >= space.spare + space.commit_needs &&
           placement->packed_bytes - packing->began_at < 4 * dirty_run_bytes(placement->dirty);
}

static void add_dirty_file(struct packing *packing, uint32_t ino, uint64_t shared_max)
{
    struct placement *placement = packing->placement;
    struct node node;

    if (!dirty_find(placement->dirty, ino) || map_get_number(&packing->grouped, ino))
        return;
    index_get(placement->index, ino, &node);

    uint64_t hinted = page_total_bytes(placement, &node);
    if (hinted && packing->group.bytes + hinted > shared_max)
        end_group(packing);

    struct group_item item = {.page = hinted ? ino : 0,
                              .was = dirty_find(placement->dirty, ino)->was};
    size_t first = packing->group.items.count;
    packing->may_copy = hinted && may_copy(packing);
    add_file(packing, &node, item);
    if (hinted)
        add_parts(packing, first, item);
}

/* ---- Sets: files whose URLs suggest one page ---- */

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

static bool same_set(const struct candidate *candidate, const struct candidate *end)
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

/* Unless `by_url`, a set is only the files that belong together for certain. */
static void list_candidates(const struct host_buffer *buffer, bool by_url, candidate_list *list)
{
    list_for_each (const struct dirty_file, file, &buffer->files, link)
        *vector_push(list) = (struct candidate){file->locality, file->serial,    file->bytes,
                                                file->ino,      file->page != 0, true};
    vector_sort(list, by_locality);
    for (size_t i = 1; i < list->count; i++)
        list->items[i].starts_set =
            by_url ? !same_set(&list->items[i], list->items + list->count)
                   : strcmp(list->items[i - 1].locality, list->items[i].locality) != 0;
}

static void pack_set(struct packing *packing, const struct candidate *set, size_t count,
                     uint64_t bytes, uint64_t shared_max)
{
    if (packing->group.bytes + bytes > shared_max)
        end_group(packing);
    for (size_t i = 0; i < count; i++) {
        if (packing->group.bytes + set[i].bytes > GROUP_MAX && !set[i].follower)
            end_group(packing);
        add_dirty_file(packing, set[i].ino, shared_max);
    }
}

/* Packs the sets that have not changed since serial `settled`. */
static void pack_buffer(struct packing *packing, const struct host_buffer *buffer, uint64_t settled)
{
    candidate_list list = {0};

    ASSERT(buffer);

    bool by_url =
        buffer->is_download || load_grouping_pays(packing->placement->loader, buffer->host);
    list_candidates(buffer, by_url, &list);
    ASSERT(list.count);

    uint64_t shared_max = list.items[0].locality[0] == '/' ? GROUP_UNRELATED : GROUP_SHARED;
    shared_max = by_url ? MIN(shared_max, packing->placement->env->super.cluster_size / 2) : 0;
    for (size_t first = 0, end; first < list.count && !packing->err; first = end) {
        uint64_t newest = list.items[first].serial;
        uint64_t bytes = list.items[first].bytes;

        for (end = first + 1; end < list.count && !list.items[end].starts_set; end++) {
            newest = MAX(newest, list.items[end].serial);
            bytes += list.items[end].bytes;
        }
        if (newest <= settled || bytes >= GROUP_MAX)
            pack_set(packing, list.items + first, end - first, bytes, shared_max);
    }
    end_group(packing);
    vector_free(&list);
}

/* ---- What to pack ---- */

static struct packing begin_packing(struct placement *placement)
{
    dirty_sort(placement->dirty);
    return (struct packing){.placement = placement, .began_at = placement->packed_bytes};
}

static int end_packing(struct packing *packing)
{
    vector_free(&packing->group.items);
    return packing->err;
}

/* A busy host is never quiet, so once it has a lot, its quieter half goes. */
static const struct host_buffer *choose_buffer(struct placement *placement, uint64_t *settled)
{
    const struct host_buffer *quietest =
        list_first(struct host_buffer, &placement->dirty->buffers, link);
    uint64_t lot = MAX(placement->accounting->dirty_limit / 8, GROUP_MAX);
    unsigned examined = 0;

    *settled = UINT64_MAX;
    for (const struct list *link = placement->dirty->buffers.prev;
         link != &placement->dirty->buffers && examined++ < 64; link = link->prev) {
        const struct host_buffer *buffer = CONTAINER_OF(link, struct host_buffer, link);
        uint64_t oldest = UINT64_MAX;

        if (buffer->bytes < lot)
            continue;
        list_for_each (const struct dirty_file, file, &buffer->files, link)
            oldest = MIN(oldest, file->serial);
        *settled = oldest + MIN((placement->dirty->serial - oldest) / 2,
                                (placement->dirty->serial - oldest) * lot / buffer->bytes);
        return buffer;
    }
    return quietest;
}

static void load_small_file(struct placement *placement, uint32_t ino)
{
    struct piece *piece;
    struct node node;

    for (uint32_t index = 0;
         load_piece(placement->loader, ino, index, LOAD_GROUP, &node, &piece) >= 0 &&
         node.size < placement->env->super.cluster_size &&
         ++index < pieces_in(placement->env, node.size);)
        continue;
}

/* Brings into RAM the parts of the buffer's newly hinted pages. */
static void load_parts(struct placement *placement, const struct host_buffer *buffer,
                       uint64_t settled)
{
    VECTOR(uint32_t) files = {0};
    struct node part;

    list_for_each (const struct dirty_file, file, &buffer->files, link) {
        if (!file->regroup || file->serial > settled || files.count > PART_FILES_MAX)
            continue;
        *vector_push(&files) = file->ino;
        for (size_t at = 0;
             page_next_part(placement, ram_find(placement->ram, file->ino, 0), &at, &part);)
            *vector_push(&files) = part.ino;
    }
    for (size_t i = 0; i < files.count; i++)
        load_small_file(placement, files.items[i]);

    vector_free(&files);
}

static int pack_next_buffer(struct placement *placement)
{
    uint64_t settled;
    const struct host_buffer *buffer = choose_buffer(placement, &settled);
    uint64_t host = buffer->host;
    load_parts(placement, buffer, settled); /* may wait, so the buffer is sorted and found again */

    struct packing packing = begin_packing(placement);
    uint64_t before = placement->accounting->reserved_bytes;
    buffer = map_get(&placement->dirty->by_host, host);
    if (buffer)
        pack_buffer(&packing, buffer, settled);
    if (buffer && !packing.err && placement->accounting->reserved_bytes == before)
        pack_buffer(&packing, buffer, UINT64_MAX);
    return end_packing(&packing);
}

static int pack_whole_buffer(struct placement *placement, const struct host_buffer *buffer)
{
    struct packing packing = {.placement = placement, .began_at = placement->packed_bytes};

    pack_buffer(&packing, buffer, UINT64_MAX);
    return end_packing(&packing);
}

int pack_some(struct placement *placement)
{
    uint64_t goal = placement->packed_bytes + dirty_run_bytes(placement->dirty);
    int err = 0;

    dirty_sort_yielding(placement->dirty);
    while (!err && placement->packed_bytes < goal && placement->dirty->by_ino.count) {
        dirty_sort(placement->dirty);

        const struct host_buffer *download = dirty_choose_download(placement->dirty);
        if (download && download_is_worth_a_run(placement->dirty, download))
            return pack_run(placement, download);
        err = download ? pack_whole_buffer(placement, download) : pack_next_buffer(placement);
        env_yield(placement->env);
    }
    return err;
}

int pack_all(struct placement *placement)
{
    const struct dirty *dirty = placement->dirty;
    int err = 0;

    dirty_sort(placement->dirty);
    while (!err && dirty->by_ino.count) {
        const struct list *buffers =
            list_empty(&dirty->buffers) ? &dirty->downloads : &dirty->buffers;

        err = pack_whole_buffer(placement, list_first(struct host_buffer, buffers, link));
    }
    return err;
}
