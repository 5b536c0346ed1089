/* Evicting one node, which may mean waiting for the kernel to let go of it. */
#include "cache/cache.h"

/* The kernel queues its FORGET before a notice returns, so this need only cover reading it. */
#define FORGET_TIME (5 * MILLISECOND)
#define RENEWED_TIME (10 * SECOND)

struct doom {
    struct list link; /* on neither list once it is overdue */
    uint32_t ino, parent;
    uint64_t bytes;
    int64_t since; /* it was asked for, or delivered; steady time */
    enum eviction_cause cause;
    bool delivered;
};

struct renewal {
    struct list link;
    uint32_t ino, parent;
    int64_t since; /* steady time */
    char name[];
};

void eviction_init(struct eviction *eviction)
{
    list_init(&eviction->asked);
    list_init(&eviction->delivered);
    list_init(&eviction->renewed);
}

void eviction_destroy(struct cache *cache)
{
    map_free_values(&cache->eviction.doomed_by_ino);
    map_free_values(&cache->eviction.renewed_by_ino);
}

/* The caller frees the result, which may be NULL. */
static struct renewal *take_renewal(struct eviction *eviction, uint32_t ino)
{
    struct renewal *renewal = map_get(&eviction->renewed_by_ino, ino);

    if (renewal) {
        map_remove(&eviction->renewed_by_ino, ino);
        list_remove(&renewal->link);
    }
    return renewal;
}

static void end_busy(struct cache *cache, uint32_t ino)
{
    struct node node;

    free(take_renewal(&cache->eviction, ino));
    if (!map_get_number(&cache->store.unevictable.busy, ino))
        return;
    unevictable_set_busy(&cache->store, ino, BUSY_REFERENCED, false);
    index_get(&cache->store.index, ino, &node);
    cache->store.directories_emptied += S_ISDIR(node.mode); /* the sweep has passed it over */
}

static void stop_expecting(struct eviction *eviction, struct doom *doom)
{
    eviction->doomed_bytes -= list_empty(&doom->link) ? 0 : doom->bytes;
    list_remove(&doom->link);
}

static void expect(struct cache *cache, struct doom *doom)
{
    struct eviction *eviction = &cache->eviction;

    stop_expecting(eviction, doom);
    doom->since = store_steady_time(&cache->store);
    list_append(doom->delivered ? &eviction->delivered : &eviction->asked, &doom->link);
    eviction->doomed_bytes += doom->bytes;
}

static void drop_overdue(struct cache *cache, struct list *list, int64_t patience)
{
    list_for_each (struct doom, doom, list, link) {
        if (store_steady_time(&cache->store) - doom->since < patience)
            break;
        stop_expecting(&cache->eviction, doom);
    }
}

uint64_t evict_doomed_bytes(struct cache *cache)
{
    drop_overdue(cache, &cache->eviction.asked, DOOM_TIME);
    drop_overdue(cache, &cache->eviction.delivered, FORGET_TIME);
    list_for_each (struct renewal, renewal, &cache->eviction.renewed, link) {
        if (store_steady_time(&cache->store) - renewal->since < RENEWED_TIME)
            break;
        end_busy(cache, renewal->ino);
    }
    return cache->eviction.doomed_bytes;
}

void evict_pardon(struct cache *cache, uint32_t ino)
{
    struct doom *doom = map_get(&cache->eviction.doomed_by_ino, ino);

    if (!doom)
        return;
    stop_expecting(&cache->eviction, doom);
    map_remove(&cache->eviction.doomed_by_ino, ino);
    free(doom);
}

static bool cannot_be_asked_for(const struct store *store, uint32_t ino)
{
    return !store->hooks.reclaim && index_refs(&store->index, ino);
}

bool evict_is_allowed(const struct cache *cache, const struct node *node)
{
    const struct store *store = &cache->store;
    bool bare_directory = S_ISDIR(node->mode) && !node->children && !node->head.count;

    return (S_ISREG(node->mode) || bare_directory) && !(node->flags & NODE_PINNED) &&
           !draft_find(cache, node->ino) && !index_marks(&store->index, node->ino)->unlinked &&
           !map_get_number(&store->unevictable.busy, node->ino) &&
           !cannot_be_asked_for(store, node->ino);
}

void evict_note_refused(struct cache *cache, uint32_t ino)
{
    if (draft_find(cache, ino))
        unevictable_set_busy(&cache->store, ino, BUSY_DIRTY, true);
    if (cannot_be_asked_for(&cache->store, ino))
        unevictable_set_busy(&cache->store, ino, BUSY_REFERENCED, true);
}

static void evict(struct cache *cache, struct node *node, uint32_t parent)
{
    struct store *store = &cache->store;

    if (S_ISDIR(node->mode)) {
        tree_unlink(store, node, parent, false);
        store->counters.directories_reclaimed++;
        return;
    }
    if (!marks_show_demand(index_marks(&store->index, node->ino)))
        cache->eviction.steps_since_cold = 0;
    cache->eviction.fruitless = 0;
    cache->eviction.rest = 0;
    /* Urgent: whoever purges the file now finds nothing to delete, and it must not come back. */
    tree_unlink(store, node, parent, true);
    store->counters.evictions++;
}

void evict_note_delivered(struct cache *cache, uint32_t ino)
{
    struct doom *doom = map_get(&cache->eviction.doomed_by_ino, ino);

    if (!doom || doom->delivered)
        return;
    doom->delivered = true;
    expect(cache, doom);
}

/* However late a notice is, its answer counts. But a file that long outlasts it was in use. */
static bool still_holds(const struct cache *cache, const struct doom *doom)
{
    if (doom->cause == FOR_REFERENCES ||
        (doom->delivered && store_steady_time(&cache->store) - doom->since >= DOOM_TIME))
        return false;
    if (!list_empty(&doom->link))
        return true;

    /* Others may have gone in its place. */
    struct space space = space_measure(&cache->store);
    return doom->cause == FOR_LIFETIME || space.used > space.evict_above || space_is_short(&space);
}

void evict_note_forgotten(struct cache *cache, uint32_t ino)
{
    const struct doom *doom = map_get(&cache->eviction.doomed_by_ino, ino);
    struct node node;

    end_busy(cache, ino);
    if (doom && still_holds(cache, doom) && index_get(&cache->store.index, ino, &node) &&
        evict_is_allowed(cache, &node))
        evict(cache, &node, doom->parent);
    evict_pardon(cache, ino);
}

void evict_note_named(struct cache *cache, uint32_t ino, uint32_t parent, const char *name)
{
    struct store *store = &cache->store;

    evict_pardon(cache, ino);
    if (!store->hooks.reclaim || !(map_get_number(&store->unevictable.busy, ino) & BUSY_REFERENCED))
        return;

    struct renewal *renewal = must_alloc(sizeof(*renewal) + strlen(name) + 1);
    free(take_renewal(&cache->eviction, ino));
    renewal->ino = ino;
    renewal->parent = parent;
    renewal->since = store_steady_time(store);
    memcpy(renewal->name, name, strlen(name) + 1);
    list_init(&renewal->link);
    list_append(&cache->eviction.renewed, &renewal->link);
    map_set(&cache->eviction.renewed_by_ino, ino, renewal);
}

void evict_ask_again(struct cache *cache)
{
    struct node node;

    if (cache->store.config.full != FULL_EVICT)
        return;
    list_for_each (struct renewal, renewal, &cache->eviction.renewed, link) {
        take_renewal(&cache->eviction, renewal->ino);
        end_busy(cache, renewal->ino);
        if (index_get(&cache->store.index, renewal->ino, &node) && evict_is_allowed(cache, &node))
            evict_or_doom(cache, &node, renewal->parent, renewal->name, FOR_REFERENCES);
        free(renewal);
    }
}

void evict_or_doom(struct cache *cache, struct node *node, uint32_t parent, const char *name,
                   enum eviction_cause cause)
{
    struct store *store = &cache->store;

    if (!index_refs(&store->index, node->ino)) {
        evict(cache, node, parent);
        return;
    }

    struct doom *doom = must_alloc(sizeof(*doom));
    doom->ino = node->ino;
    doom->parent = parent;
    doom->cause = cause;
    doom->bytes = (node->head.count ? node->head.places[0].length : NODE_ENTRY_BYTES) +
                  (uint64_t)index_piece_count(&store->index, node->ino) * store->piece_bytes;
    list_init(&doom->link);
    expect(cache, doom);
    map_set(&cache->eviction.doomed_by_ino, node->ino, doom);
    unevictable_set_busy(store, node->ino, BUSY_REFERENCED, true);
    store->hooks.reclaim(store->hooks.context, parent, name);
}
