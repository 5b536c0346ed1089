/*
 * A page's head lists its parts, so hints last as long as the page does. A hint makes the page
 * dirty, and whenever a page is packed, its parts go with it.
 */
#include "cache/cache.h"

#define PARTS_MAX 512
#define HELD_PAGES 48
#define REGROUP_SHARE 3
#define REGROUP_BURST (24 * MIB)
#define READ_BACK_BURST (16 * MIB) /* of that; the rest is for pages that are in RAM */
#define READ_BACK_CHARGE MIB

static bool has_part(const struct cache *cache, const struct piece *head, uint32_t ino)
{
    struct node part;

    for (size_t at = 0; page_next_part(&cache->placement, head, &at, &part);)
        if (part.ino == ino)
            return true;
    return false;
}

/* A file that is itself a part lives with its page, so that is where its own parts belong. */
static int outermost_page(struct cache *cache, uint32_t *page)
{
    struct piece *head;
    struct node node;
    int err = load_checked(&cache->loader, *page, 0, LOAD_GROUP, &node, &head);

    if (err < 0 || !head || !head->page || head->page == *page)
        return MIN(err, 0);

    uint32_t outer = head->page;
    if (load_piece(&cache->loader, outer, 0, LOAD_GROUP, &node, &head) >= 0 &&
        has_part(cache, head, *page))
        *page = outer;
    return 0;
}

static void put_part(struct sink *out, const struct node *part)
{
    put_fixed(out, part->ino, 4);
    put_fixed(out, part->hash, 4);
}

/* Lists the parts that still exist, and `added`. If there are too many, the oldest go. */
static size_t list_parts(struct cache *cache, const struct piece *head, const struct node *added,
                         uint8_t bytes[PARTS_MAX * META_PART_BYTES])
{
    struct sink out = sink_of(bytes, PARTS_MAX * META_PART_BYTES);
    struct meta_item old = {0};
    struct node part;

    meta_find(head, META_PARTS, "", &old);
    for (size_t at = excess(old.value_length, (PARTS_MAX - 1) * META_PART_BYTES);
         page_next_part(&cache->placement, head, &at, &part);)
        if (part.ino != added->ino)
            put_part(&out, &part);
    put_part(&out, added);
    return out.at - bytes;
}

/* Many large pages made dirty, with their parts, would push each other out before their next hint
 * came. */
static bool is_worth_holding(const struct cache *cache, uint64_t total_bytes, bool rewrites)
{
    uint64_t limit = cache->store->accounting.dirty_limit;

    return total_bytes <= limit / HELD_PAGES ||
           (rewrites && total_bytes <= MIN(cache->env->super.cluster_size, limit / 8));
}

/* They will be written again with the page. Left clean, they could be out of RAM by then. */
static void hold_parts(struct cache *cache, const struct piece *head)
{
    struct node part;

    for (size_t at = 0; page_next_part(&cache->placement, head, &at, &part);) {
        const struct piece *piece = ram_find(&cache->ram, part.ino, 0);

        if (!piece || piece->tier == TIER_DIRTY || piece->tier == TIER_HOT ||
            piece->page != head->ino || part.head.count != 1 ||
            !admission_has_room(&cache->admission, part.head.places[0].length))
            continue;
        content_mark_dirty(cache, &part, 0);
        dirty_note_hint(&cache->dirty, head->ino, part.ino);
    }
}

static bool already_together(struct cache *cache, const struct node *page, const struct node *part)
{
    if (!page->head.count)
        return false;

    struct span span = window_span(&cache->env->super, &page->head.places[0], UINT32_MAX);
    for (unsigned i = 0; i < part->head.count; i++)
        if (place_is_within(&part->head.places[i], page->head.places[0].cluster, span))
            return true;
    return false;
}

static int add_part(struct cache *cache, uint32_t page, uint32_t part)
{
    uint8_t parts[PARTS_MAX * META_PART_BYTES];
    struct node page_node, part_node;
    struct piece *head;
    int err =
        page == part ? 0 : content_prepare(cache, page, 0, META_PART_BYTES, &page_node, &head);

    if (err || page == part)
        return err == -ESTALE ? -ENOENT : err;
    if (!S_ISREG(page_node.mode) || !head)
        return -ENOENT;
    if (!index_get(cache->index, part, &part_node))
        return -ESTALE;

    bool listed = has_part(cache, head, part);
    if (listed && already_together(cache, &page_node, &part_node))
        return 0;

    bool rewrites = page_node.head.count;
    size_t size = list_parts(cache, head, &part_node, parts);
    if (!meta_fits(&cache->ram, head, META_PARTS, "", size))
        return -ENOSPC;
    if (page_node.flags & NODE_PINNED && !listed && pins_admit(&cache->pins, page, META_PART_BYTES))
        return -EDQUOT;
    dirty_set_meta(&cache->dirty, content_mark_dirty(cache, &page_node, 0), META_PARTS, "", parts,
                   size);
    dirty_note_hint(&cache->dirty, page, part);

    uint64_t bytes = page_total_bytes(&cache->placement, &page_node);
    if (rewrites)
        cache->regrouped_bytes += MIN(bytes, cache->env->super.cluster_size);
    if (is_worth_holding(cache, bytes, rewrites))
        hold_parts(cache, head);
    return 0;
}

/* Apache's .header files have the URLs, so hints name those; but the bytes are in the .data. */
static void add_body_of(struct cache *cache, uint32_t page, uint32_t header)
{
    struct recognition found;
    struct node node, body;
    struct piece *head;

    if (load_piece(&cache->loader, header, 0, LOAD_GROUP, &node, &head) >= 0 && head &&
        recognise(piece_data(head), head->data_length, &found) &&
        index_get(cache->index, found.body_ino, &body) && S_ISREG(body.mode) &&
        body.uid == node.uid)
        add_part(cache, page, body.ino);
}

static bool parts_are_in_ram(const struct cache *cache, uint32_t page)
{
    const struct piece *head = ram_find(&cache->ram, page, 0);
    struct node part;

    for (size_t at = 0; page_next_part(&cache->placement, head, &at, &part);)
        if (!ram_find(&cache->ram, part.ino, 0))
            return false;
    return head;
}

/*
 * A new part for a page on disk means writing it again with all its parts. Hints taken from logs
 * can ask for that all day, so it may add only a share to what is being written. If the parts have
 * to be read back first, that costs the very read that the hint might save, and is charged here;
 * the writing is charged by add_part(), once their size is known.
 */
static bool pay_for(struct cache *cache, uint32_t page)
{
    uint64_t earned = cache->env->counters.bytes_stored / REGROUP_SHARE;
    uint64_t *spent = &cache->regrouped_bytes;

    if (dirty_find(&cache->dirty, page))
        return true;
    *spent = MAX(*spent, earned);
    if (parts_are_in_ram(cache, page))
        return *spent - earned < REGROUP_BURST;
    if (*spent - earned >= READ_BACK_BURST)
        return false;
    *spent += READ_BACK_CHARGE;
    return true;
}

/* A page that moves must take its parts along. A new one can do without. */
static void want_parts(struct cache *cache, uint32_t page, bool at_any_cost)
{
    const struct dirty_file *file = dirty_find(&cache->dirty, page);

    if (file && (at_any_cost || file->was.length))
        dirty_want_parts(&cache->dirty, page);
}

static int follow_hint(struct cache *cache, uint32_t page, uint32_t part, bool at_any_cost)
{
    int err = add_part(cache, page, part);

    if (err)
        return err;
    want_parts(cache, page, at_any_cost);
    add_body_of(cache, page, page);
    add_body_of(cache, page, part);
    want_parts(cache, page, at_any_cost); /* it may have been packed, and changed again */
    cache->env->counters.hints++;
    return 0;
}

int hint_collocate(struct cache *cache, uint32_t page, uint32_t part)
{
    if (!dirty_find(&cache->dirty, part) || pay_for(cache, page))
        return outermost_page(cache, &page) ? -ENOENT : follow_hint(cache, page, part, true);
    dirty_note_hint(&cache->dirty, page, part);
    cache->env->counters.hints++;
    return 0;
}

/* As outermost_page(), as far as RAM shows, and among one owner's files. */
static void find_outer_page(const struct cache *cache, struct node *page)
{
    const struct piece *head = ram_find(&cache->ram, page->ino, 0);
    struct node outer;

    if (head && index_get(cache->index, head->page, &outer) && S_ISREG(outer.mode) &&
        outer.uid == page->uid && !index_is_unlinked(cache->index, outer.ino))
        *page = outer;
}

int hint_if_cheap(struct cache *cache, uint32_t page, uint32_t part)
{
    struct node page_node, part_node;

    index_get(cache->index, page, &page_node);
    index_get(cache->index, part, &part_node);
    find_outer_page(cache, &page_node);
    page = page_node.ino;
    if (already_together(cache, &page_node, &part_node))
        return -EALREADY;
    if (!ram_find(&cache->ram, part, 0) || !pay_for(cache, page)) {
        if (!dirty_find(&cache->dirty, page))
            dirty_note_hint(&cache->dirty, page, part);
        return -EAGAIN;
    }
    /* Or their numbers could go to other files while this waits. */
    tree_hold(cache->tree, page);
    tree_hold(cache->tree, part);
    int err = follow_hint(cache, page, part, false);
    cache_release(cache, part, 1);
    cache_release(cache, page, 1);
    return err;
}

uint32_t hint_find_url(struct cache *cache, struct text url)
{
    struct url_facts facts;
    struct piece *head;
    struct node node;

    dirty_sort(&cache->dirty); /* which is when new files' URLs are seen */

    uint32_t ino = url_guess_file(&cache->urls, url);
    if (load_piece(&cache->loader, ino, 0, LOAD_GROUP, &node, &head) < 0 || !head ||
        !url_of(head, &facts))
        return 0;
    return facts.found.url.length == url.length &&
                   memcmp(facts.found.url.start, url.start, url.length) == 0 &&
                   !index_is_unlinked(cache->index, ino)
               ? ino
               : 0;
}
