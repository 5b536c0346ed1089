#include "cache/cache.h"
#include "cache/loan.h"

/* One of the holders of its object's loan, for as long as it is on the shelf. */
struct shelf_item {
    struct ucfs_object object;
    const struct piece *piece;
    unsigned epoch;
    uint16_t key_length;
};

_Static_assert(SHELVES <= 16, "a piece has sixteen bits for its shelves");

static unsigned own_shelf(void)
{
    static atomic_uint threads;
    static _Thread_local unsigned number;

    if (!number)
        number = atomic_fetch_add(&threads, 1) % SHELVES + 1;
    return number - 1;
}

void shelves_init(struct shelves *shelves)
{
    for (unsigned i = 0; i < SHELVES; i++)
        pthread_mutex_init(&shelves->each[i].lock, NULL);
}

void shelves_destroy(struct shelves *shelves)
{
    for (unsigned i = 0; i < SHELVES; i++) {
        map_clear(&shelves->each[i].items);
        pthread_mutex_destroy(&shelves->each[i].lock);
    }
}

void shelves_expire(struct shelves *shelves)
{
    shelves->epoch++;
}

void shelves_collect(struct cache *cache)
{
    for (struct shelf *shelf = cache->shelves.each; shelf < cache->shelves.each + SHELVES;
         shelf++) {
        pthread_mutex_lock(&shelf->lock);
        cache->store.counters.lookups += shelf->hits;
        cache->store.counters.hits_hot += shelf->hits;
        cache->store.counters.bytes_served += shelf->bytes;
        shelf->hits = 0;
        shelf->bytes = 0;
        pthread_mutex_unlock(&shelf->lock);
    }
}

bool shelf_get(struct cache *cache, const char *name, size_t length, struct ucfs_object *object)
{
    struct shelf *shelf = &cache->shelves.each[own_shelf()];
    uint64_t hash = name_hash(&cache->store.super, UCFS_ROOT, name, length);

    pthread_mutex_lock(&shelf->lock);
    const struct shelf_item *item = map_get(&shelf->items, hash);
    struct loan *loan = item ? item->object.handle : NULL;
    bool found = item && item->epoch == cache->shelves.epoch && item->key_length == length &&
                 memcmp(loan->blob->bytes, name, length) == 0;
    if (found) {
        loan->holders++;
        *object = item->object;
        shelf->hits++;
        shelf->bytes += object->size;
    }
    pthread_mutex_unlock(&shelf->lock);
    return found;
}

static void shelve(struct cache *cache, struct piece *head, uint64_t hash,
                   const struct ucfs_object *object)
{
    unsigned number = own_shelf();
    struct shelf *shelf = &cache->shelves.each[number];
    struct loan *loan = object->handle;

    loan->holders++;
    pthread_mutex_lock(&shelf->lock);
    struct shelf_item *item = map_get(&shelf->items, hash);
    if (item) {
        loan_release(item->object.handle);
    } else {
        item = must_alloc(sizeof(*item));
        map_set(&shelf->items, hash, item);
    }
    *item = (struct shelf_item){*object, head, cache->shelves.epoch, head->key_length};
    pthread_mutex_unlock(&shelf->lock);
    head->shelves |= 1u << number;
}

void shelf_lend(struct cache *cache, struct piece *head, const struct node *node, bool keep,
                struct ucfs_object *object)
{
    head->blob->refs++;
    *object = (struct ucfs_object){piece_data(head), head->data_length,
                                   (time_t)(node->mtime / SECOND), loan_new(head->blob)};
    if (keep)
        shelve(cache, head, node->hash, object);
}

void shelf_withdraw(struct cache *cache, struct piece *piece)
{
    if (!piece || !piece->shelves)
        return;

    uint64_t hash = name_hash(&cache->store.super, UCFS_ROOT, piece_key(piece), piece->key_length);
    for (; piece->shelves; piece->shelves &= piece->shelves - 1) {
        struct shelf *shelf = &cache->shelves.each[__builtin_ctz(piece->shelves)];

        pthread_mutex_lock(&shelf->lock);
        struct shelf_item *item = map_get(&shelf->items, hash);
        ASSERT(item && item->piece == piece);
        map_remove(&shelf->items, hash);
        pthread_mutex_unlock(&shelf->lock);
        loan_release(item->object.handle);
        free(item);
    }
}
