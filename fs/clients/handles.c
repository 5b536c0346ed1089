/* The files that clients have open or keep copies of, found by client and by inode. */
#include "hub.h"

/*
 * Eviction cannot wait for the order lock, whose holder may be waiting for eviction. So the chains,
 * `kind` and `is_referenced` are changed under this lock too, which comes before the volume's.
 */
static pthread_mutex_t chains_lock = PTHREAD_MUTEX_INITIALIZER;

static struct handle *first_from(struct handle *handle, uint32_t ino)
{
    while (handle && handle->ino != ino)
        handle = LIST_NEXT(handle, chain);
    return handle;
}

static struct handle *first_of(uint32_t ino)
{
    return first_from(LIST_FIRST(&hub.chains[ino % HANDLE_CHAINS]), ino);
}

static struct handle *next_of(struct handle *handle)
{
    return first_from(LIST_NEXT(handle, chain), handle->ino);
}

static _Atomic uint32_t *state_of(const struct handle *handle)
{
    return &handle->client->area->handles[handle->index];
}

struct handle *handle_at(const struct client *client, unsigned index)
{
    return index < HANDLES ? client->handles[index] : NULL;
}

void handle_inherit(struct client *client, unsigned index)
{
    struct handle *handle = &client->handle_room[index];

    handle->client = client;
    pthread_mutex_lock(&chains_lock);
    LIST_INSERT_HEAD(&hub.chains[handle->ino % HANDLE_CHAINS], handle, chain);
    pthread_mutex_unlock(&chains_lock);
    client->handles[index] = handle;
}

/* It is whole before the client has it: a draft of a file that exists would let it write there. */
struct handle *handle_add(struct client *client, struct handle handle)
{
    if (handle.index >= HANDLES || client->handles[handle.index] || client->gone) {
        ucfs_forget(hub.volume, handle.ino, 1);
        return NULL;
    }
    if (handle.kind != HANDLE_DRAFT)
        mark_add(handle.bucket);
    handle.is_referenced = handle.ino;
    memcpy(&client->handle_room[handle.index], &handle, sizeof(handle));
    handle_inherit(client, handle.index);
    return client->handles[handle.index];
}

void handle_name(struct handle *handle, enum handle_kind kind, uint32_t bucket)
{
    bool was_marked = handle->kind != HANDLE_DRAFT;
    uint32_t old_bucket = handle->bucket;

    mark_add(bucket);
    handle->bucket = bucket;
    pthread_mutex_lock(&chains_lock);
    handle->kind = kind;
    pthread_mutex_unlock(&chains_lock);
    if (was_marked)
        mark_remove(old_bucket);
}

void handle_drop(struct handle *handle)
{
    handle->client->handles[handle->index] = NULL;
    pthread_mutex_lock(&chains_lock);
    LIST_REMOVE(handle, chain);
    pthread_mutex_unlock(&chains_lock);
    if (handle->kind != HANDLE_DRAFT)
        mark_remove(handle->bucket);
    if (handle->is_referenced)
        ucfs_forget(hub.volume, handle->ino, 1);
}

bool handle_hold(const struct handle *handle)
{
    pthread_mutex_lock(&chains_lock);

    bool held = handle->is_referenced;
    if (held)
        host_hold(hub.volume, handle->ino);
    pthread_mutex_unlock(&chains_lock);
    return held;
}

bool handles_exist(uint32_t ino)
{
    return first_of(ino);
}

bool handles_append(uint32_t ino)
{
    for (struct handle *handle = first_of(ino); handle; handle = next_of(handle))
        if (handle->kind == HANDLE_APPENDER && !(handle->revoked & HANDLE_STALE))
            return true;
    return false;
}

void handles_move(uint32_t ino, uint32_t bucket)
{
    for (struct handle *handle = first_of(ino); handle; handle = next_of(handle))
        if (handle->kind != HANDLE_DRAFT)
            handle_name(handle, handle->kind, bucket);
}

void handles_warn(uint32_t ino, uint32_t bits)
{
    for (struct handle *handle = first_of(ino); handle; handle = next_of(handle))
        *state_of(handle) |= bits;
}

void handles_revoke(uint32_t ino, uint32_t bits, const struct handle *spared)
{
    for (struct handle *handle = first_of(ino), *next; handle; handle = next) {
        next = next_of(handle);
        if (handle == spared)
            continue;
        handle->revoked |= bits;
        if (atomic_fetch_or(state_of(handle), bits) & HANDLE_KEPT)
            handle_drop(handle);
    }
}

void clients_reclaim(uint64_t parent, const char *name)
{
    struct host_node found;

    if (!hub.count || host_peek(hub.volume, parent, name, &found))
        return;
    pthread_mutex_lock(&chains_lock);
    for (struct handle *handle = first_of(found.attr.ino); handle; handle = next_of(handle)) {
        bool only_reads = handle->kind == HANDLE_COPY || handle->kind == HANDLE_PUBLISHED;
        bool is_kept = atomic_fetch_or(state_of(handle), HANDLE_UNWANTED) & HANDLE_KEPT;
        const struct area *area = handle->client->area;
        bool may_be_moving = handle->may_move && area->tail != area->head;

        if (only_reads && is_kept && !may_be_moving && handle->is_referenced) {
            handle->is_referenced = false;
            ucfs_forget(hub.volume, handle->ino, 1);
        }
    }
    pthread_mutex_unlock(&chains_lock);
}
