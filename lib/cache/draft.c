#include <inttypes.h>
#include <stdio.h>

#include "cache/cache.h"
#include "cache/url.h"
#include "disk/checksum.h"

void drafts_init(struct drafts *drafts)
{
    list_init(&drafts->unsorted);
    list_init(&drafts->bundles);
}

struct draft *draft_find(const struct cache *cache, uint32_t ino)
{
    return map_get(&cache->drafts.by_ino, ino);
}

/* Back among the unsorted. */
static void unbundle(struct drafts *drafts, struct draft *draft)
{
    struct bundle *bundle = draft->bundle;

    list_append(&drafts->unsorted, &draft->link);
    draft->bundle = NULL;
    if (!bundle)
        return;
    bundle->bytes -= draft->bytes;
    if (!list_empty(&bundle->drafts))
        return;
    map_remove(&drafts->by_host, bundle->host);
    list_remove(&bundle->link);
    free(bundle);
}

static void promise(struct cache *cache, struct draft *draft, struct piece *piece, uint32_t bytes)
{
    uint64_t change = (uint64_t)bytes - piece->promised;

    cache->pins.promised_bytes += piece->pinned ? change : 0;
    piece->promised = bytes;
    draft->bytes += change;
    cache->store.promised_bytes += change;
    if (draft->bundle)
        draft->bundle->bytes += change;
}

static void free_draft(struct cache *cache, struct draft *draft)
{
    struct drafts *drafts = &cache->drafts;

    unevictable_set_busy(&cache->store, draft->ino, BUSY_DIRTY, false);
    unbundle(drafts, draft);
    list_remove(&draft->link);
    map_remove(&drafts->by_ino, draft->ino);
    if (drafts->ripe == draft->ino)
        drafts->ripe = 0;
    free(draft->locality);
    free(draft);
}

static struct draft *draft_for(struct cache *cache, uint32_t ino)
{
    struct draft *draft = draft_find(cache, ino);

    if (draft)
        return draft;
    draft = must_alloc(sizeof(*draft));
    draft->ino = ino;
    list_init(&draft->link);
    list_init(&draft->pieces);
    list_append(&cache->drafts.unsorted, &draft->link);
    map_set(&cache->drafts.by_ino, ino, draft);
    return draft;
}

struct piece *draft_soil(struct cache *cache, struct node *node, uint32_t index)
{
    static const struct copies none;
    struct piece *piece = ram_find(cache, node->ino, index);

    shelf_withdraw(cache, index ? ram_find(cache, node->ino, 0) : piece);
    evict_pardon(cache, node->ino);
    if (piece && piece->tier == TIER_DIRTY)
        return piece;

    struct draft *draft = draft_for(cache, node->ino);
    if (!index && node->head.count)
        draft->was = node->head.places[0];
    if (!piece)
        piece = ram_add(cache, &(struct record){.ino = node->ino, .piece = index}, TIER_DIRTY);
    ram_move(cache, piece, TIER_DIRTY);
    list_append(&draft->pieces, &piece->link);
    tree_place(&cache->store, node, index, &none);
    draft_note_change(cache, piece);
    return piece;
}

void draft_note_change(struct cache *cache, struct piece *piece)
{
    struct drafts *drafts = &cache->drafts;
    struct draft *draft = draft_find(cache, piece->ino);
    struct record record = piece_record(piece);
    struct node node;

    index_get(&cache->store.index, piece->ino, &node);
    promise(cache, draft, piece, 0);
    piece->pinned = node.flags & NODE_PINNED;
    promise(cache, draft, piece,
            record_size(&record) * (node_is_protected(&node) ? 2 : 1) +
                JOURNAL_COPIES * NODE_ENTRY_BYTES);
    draft->serial = ++drafts->serial;
    if (draft->bundle && !piece->index && !draft->located)
        unbundle(drafts, draft);
    else if (draft->bundle)
        list_append(&drafts->bundles, &draft->bundle->link);
    if (draft->bytes >= pack_run_bytes(cache) + cache->store.piece_bytes)
        drafts->ripe = draft->ino;
    journal_touch(&cache->store);
}

void draft_note_url(struct cache *cache, uint32_t ino)
{
    unbundle(&cache->drafts, draft_find(cache, ino));
}

void draft_note_hint(struct cache *cache, uint32_t page, uint32_t part)
{
    struct draft *draft = draft_find(cache, part);
    struct piece *head = ram_find(cache, part, 0);

    draft_find(cache, page)->regroup = true;
    if (!draft || draft->page)
        return;
    draft->page = page;
    if (head && head->tier == TIER_DIRTY)
        head->page = page;
    unbundle(&cache->drafts, draft);
}

void draft_settle(struct cache *cache, struct piece *piece)
{
    struct draft *draft = draft_find(cache, piece->ino);

    promise(cache, draft, piece, 0);
    ram_move(cache, piece, piece->used ? TIER_MEDIUM : TIER_COLD);
    if (list_empty(&draft->pieces))
        free_draft(cache, draft);
}

void draft_drop_pieces(struct cache *cache, uint32_t ino, uint32_t from)
{
    struct draft *draft = draft_find(cache, ino);

    if (!draft)
        return;
    list_for_each (struct piece, piece, &draft->pieces, link) {
        if (piece->index >= from) {
            promise(cache, draft, piece, 0);
            ram_drop(cache, piece);
        }
    }
    if (list_empty(&draft->pieces))
        free_draft(cache, draft);
}

void drafts_destroy(struct cache *cache)
{
    for (size_t cursor = 0; cache->drafts.by_ino.count;)
        draft_drop_pieces(cache, map_next_from(&cache->drafts.by_ino, &cursor)->key, 0);
    map_clear(&cache->drafts.by_ino);
    map_clear(&cache->drafts.by_host);
}

/* ---- Sorting ---- */

/* Takes `locality`. */
static void bundle_up(struct cache *cache, struct draft *draft, char *locality)
{
    struct drafts *drafts = &cache->drafts;
    uint64_t host = hash_bytes(locality, strcspn(locality, "/"), cache->store.super.seed);

    unbundle(drafts, draft);
    free(draft->locality);
    draft->locality = locality;
    draft->bundle = map_get(&drafts->by_host, host);
    if (!draft->bundle) {
        draft->bundle = must_alloc(sizeof(struct bundle));
        draft->bundle->host = host;
        list_init(&draft->bundle->link);
        list_init(&draft->bundle->drafts);
        map_set(&drafts->by_host, host, draft->bundle);
    }
    draft->bundle->bytes += draft->bytes;
    list_append(&draft->bundle->drafts, &draft->link);
    list_append(&drafts->bundles, &draft->bundle->link);
}

static void follow(struct cache *cache, struct draft *draft, const struct draft *leader)
{
    bundle_up(cache, draft, must_copy_text(leader->locality, strlen(leader->locality)));
    draft->located = leader->located;
}

/* Files without a URL share a nameless host, in order of arrival. */
static char *arrival_locality(const struct draft *draft)
{
    char text[32];

    return must_copy_text(text, snprintf(text, sizeof(text), "/%016" PRIx64 "/", draft->serial));
}

static bool is_page(const struct recognition *found)
{
    return memmem(found->content_type.start ? found->content_type.start : "",
                  found->content_type.length, "html", 4);
}

static void sort_by_url(struct cache *cache, struct draft *draft)
{
    const struct piece *head = ram_find(cache, draft->ino, 0);
    struct url_facts facts;
    const struct recognition *found = &facts.found;

    if (!head || !url_of(head, &facts) || !cache->store.config.grouping ||
        (!found->proxy && !memchr(found->url.start, '/', found->url.length))) {
        bundle_up(cache, draft, arrival_locality(draft));
        return;
    }
    cache->store.counters.recognised += found->proxy && !draft->located && !draft->was.length;
    url_remember_as(cache, found->url, draft->ino);
    /* A page's Referer is only the page before it, but an image's is the page that it is on. */
    bundle_up(cache, draft,
              url_locality(found->referer.length && !is_page(found) ? found->referer : found->url));
    draft->located = true;

    struct draft *body = found->body_ino <= UINT32_MAX ? draft_find(cache, found->body_ino) : NULL;
    if (body && body != draft && !body->located)
        follow(cache, body, draft);
}

static bool sort_one(struct cache *cache)
{
    struct draft *draft = list_first(struct draft, &cache->drafts.unsorted, link);

    if (!draft)
        return false;

    struct draft *page = draft_find(cache, draft->page);
    if (page && !page->bundle)
        sort_by_url(cache, page);
    if (!draft->bundle)
        sort_by_url(cache, draft);
    if (page && page != draft)
        follow(cache, draft, page);
    return true;
}

void drafts_sort(struct cache *cache)
{
    while (sort_one(cache))
        continue;
}

void drafts_sort_gently(struct cache *cache)
{
    for (size_t left = cache->drafts.by_ino.count; left && sort_one(cache); left--)
        store_let_others_in(&cache->store);
}
