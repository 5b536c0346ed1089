/*
 * Front caches let a get of a small object in RAM skip the lock. Each has a lock of its own, and
 * threads are spread over them. A head enters one after an ordinary get, and leaves all of them
 * before it or its file changes.
 */
#include "cache/ram/private.h"

/*
 * What a caller of ucfs_get() holds: one reference to a blob, with a count of its own. Threads that
 * get the same object count on different handles, and so write no cache line in common.
 */
struct handle {
    atomic_uint holders;
    struct blob *blob;
};

/* One of the holders of its object's handle. */
struct front_item {
    struct ucfs_object object;
    const struct piece *piece;
    unsigned epoch;
    uint16_t key_length;
};

_Static_assert(FRONT_CACHES <= 16, "a piece has sixteen bits for its front caches");

/* Takes over one of the caller's references to `blob`. */
static void lend(struct blob *blob, const void *data, const struct node *node,
                 struct ucfs_object *object)
{
    struct handle *handle = must_alloc(sizeof(*handle));

    atomic_init(&handle->holders, 1);
    handle->blob = blob;
    *object = (struct ucfs_object){data, node->size, (time_t)(node->mtime / SECOND), handle};
}

void ram_take_back(struct ucfs_object *object)
{
    struct handle *handle = object->handle;

    *object = (struct ucfs_object){0};
    if (!handle || atomic_fetch_sub(&handle->holders, 1) > 1)
        return;
    blob_release(handle->blob);
    free(handle);
}

void *ram_lend_buffer(const struct node *node, struct ucfs_object *object)
{
    struct blob *blob = node->size < SSIZE_MAX ? blob_new_large(node->size) : NULL;

    if (!blob)
        return NULL;
    lend(blob, blob->bytes, node, object);
    return blob->bytes;
}

static unsigned own_front(void)
{
    static atomic_uint threads;
    static _Thread_local unsigned number;

    if (!number)
        number = atomic_fetch_add(&threads, 1) % FRONT_CACHES + 1;
    return number - 1;
}

void front_init(struct ram *ram)
{
    for (unsigned i = 0; i < FRONT_CACHES; i++)
        pthread_mutex_init(&ram->fronts[i].lock, NULL);
}

void front_destroy(struct ram *ram)
{
    for (unsigned i = 0; i < FRONT_CACHES; i++) {
        map_clear(&ram->fronts[i].items);
        pthread_mutex_destroy(&ram->fronts[i].lock);
    }
}

void front_expire(struct ram *ram)
{
    ram->front_epoch++;
}

void front_collect(struct ram *ram)
{
    struct counters *counters = &ram->env->counters;

    for (struct front_cache *front = ram->fronts; front < ram->fronts + FRONT_CACHES; front++) {
        pthread_mutex_lock(&front->lock);
        counters->lookups += front->hits;
        counters->hits_hot += front->hits;
        counters->bytes_served += front->bytes;
        front->hits = 0;
        front->bytes = 0;
        pthread_mutex_unlock(&front->lock);
    }
}

bool front_get(struct ram *ram, const char *name, size_t length, struct ucfs_object *object)
{
    struct front_cache *front = &ram->fronts[own_front()];
    uint64_t hash = name_hash(&ram->env->super, UCFS_ROOT, name, length);

    pthread_mutex_lock(&front->lock);
    const struct front_item *item = map_get(&front->items, hash);
    struct handle *handle = item ? item->object.handle : NULL;
    bool found = item && item->epoch == ram->front_epoch && item->key_length == length &&
                 memcmp(handle->blob->bytes, name, length) == 0;
    if (found) {
        handle->holders++;
        *object = item->object;
        front->hits++;
        front->bytes += object->size;
    }
    pthread_mutex_unlock(&front->lock);
    return found;
}

static void front_add(struct ram *ram, struct piece *head, uint64_t hash,
                      const struct ucfs_object *object)
{
    unsigned number = own_front();
    struct front_cache *front = &ram->fronts[number];
    struct handle *handle = object->handle;

    handle->holders++;
    pthread_mutex_lock(&front->lock);
    struct front_item *item = map_get(&front->items, hash);
    if (item) {
        ram_take_back(&item->object);
    } else {
        item = must_alloc(sizeof(*item));
        map_set(&front->items, hash, item);
    }
    *item = (struct front_item){*object, head, ram->front_epoch, head->key_length};
    pthread_mutex_unlock(&front->lock);
    head->fronts |= 1u << number;
}

void ram_lend_head(struct ram *ram, struct piece *head, const struct node *node, bool keep,
                   struct ucfs_object *object)
{
    ASSERT(head->data_length == node->size);
    head->blob->refs++;
    lend(head->blob, piece_data(head), node, object);
    if (keep)
        front_add(ram, head, node->hash, object);
}

void front_remove(struct ram *ram, struct piece *piece)
{
    if (!piece || !piece->fronts)
        return;

    uint64_t hash = name_hash(&ram->env->super, UCFS_ROOT, piece_key(piece), piece->key_length);
    for (; piece->fronts; piece->fronts &= piece->fronts - 1) {
        struct front_cache *front = &ram->fronts[__builtin_ctz(piece->fronts)];

        pthread_mutex_lock(&front->lock);
        struct front_item *item = map_get(&front->items, hash);
        ASSERT(item && item->piece == piece);
        map_remove(&front->items, hash);
        pthread_mutex_unlock(&front->lock);
        ram_take_back(&item->object);
        free(item);
    }
}

void front_invalidate(struct ram *ram, uint32_t ino)
{
    front_remove(ram, ram_find(ram, ino, 0));
}
