/*
 * Taking messages from the rings, in the order of their stamps. If one client's call returned
 * before another's began, their messages are carried out in that order, so every commit is of one
 * instant. A client that lies about its stamps can only reorder its own.
 */
#include "hub.h"

static void expel(struct client *client)
{
    tally.clients_refused++;
    client_close(client);
}

static void advance(struct client *client, uint64_t bytes)
{
    client->head += bytes;
    atomic_store_explicit(&client->area->head, client->head, memory_order_release);
}

/* Copies the next message's header. False if there is none. */
static bool peek(struct client *client, int64_t cut, int64_t now)
{
    struct message *next = &client->next;

    while (!client->closed && client->head != client->tail) {
        uint64_t at = client->head % RING_BYTES;

        memcpy(next, client->area->ring + at, sizeof(*next));
        atomic_signal_fence(memory_order_seq_cst); /* the compiler must not read it again */

        bool skips = next->kind == MESSAGE_SKIP;
        uint64_t bytes =
            skips ? RING_BYTES - at : message_bytes(next->path_bytes, next->data_bytes);
        if (bytes > RING_BYTES - at || bytes > client->tail - client->head) {
            expel(client);
        } else if (skips) {
            advance(client, bytes);
        } else {
            next->stamp = next->stamp > now ? cut : next->stamp;
            return next->stamp <= cut;
        }
    }
    return false;
}

static struct message *next_in_ring(const struct client *client)
{
    return (struct message *)(client->area->ring + client->head % RING_BYTES);
}

static void begin_message(const struct client *client)
{
    struct progress *progress = &hub.record->progress;
    const struct handle *handle = handle_at(client, client->next.handle);

    progress->head = client->head;
    progress->applied = client->applied;
    progress->taken = client->taken;
    progress->had_handle = handle;
    progress->size = handle ? handle->size : 0;
    atomic_store_explicit(&progress->done, 0, memory_order_relaxed);
    kept_in_order();
    progress->client = client->id;
}

static void end_message(struct client *client)
{
    client->applied = hub.record->progress.applied + 1;
    client->retries = 0;
    kept_in_order();
    advance(client, message_bytes(client->next.path_bytes, client->next.data_bytes));
    atomic_store_explicit(&client->area->applied, client->applied, memory_order_release);
    kept_in_order();
    hub.record->progress.client = NOBODY;
    kept_in_order();
    if (client->spent)
        ucfs_forget(hub.volume, client->spent, 1);
    client->spent = 0;
}

static void apply_next(struct client *client)
{
    struct message *shared = next_in_ring(client);
    const char *path = (const char *)(shared + 1);
    struct letter letter;
    int verdict = NONSENSE;

    memcpy(&letter.head, &client->next, sizeof(letter.head));
    letter.data = path + letter.head.path_bytes;
    letter.verdict = &shared->verdict;
    *letter.path = '\0';
    begin_message(client);
    if (!letter.head.path_bytes || path_copy(letter.path, path, letter.head.path_bytes))
        verdict = message_apply(client, &letter);
    if (verdict)
        shared->verdict = verdict;
    end_message(client);
    count_verdict(verdict);
    if (verdict == NONSENSE || ++client->in_drain > MESSAGES_MAX)
        expel(client);
}

static bool has_messages(const struct client *client)
{
    return !client->closed && client->area->tail != client->head;
}

/* Notes how far each ring goes. Returns how many are not empty. */
static size_t gather(struct client **busy)
{
    size_t count = 0;

    for (unsigned i = 0; i < hub.count; i++) {
        struct client *client = hub.admitted[i];

        if (!has_messages(client))
            continue;
        client->tail = client->area->tail;
        if (client->tail - client->head > RING_BYTES)
            expel(client);
        client_verify(client);
        client->in_drain = 0;
        busy[count++] = client;
    }
    return count;
}

/* In a heap, with the earliest next message first. */
static void sift_down(struct client **heap, size_t count, size_t at)
{
    struct client *moving = heap[at];

    for (size_t child; (child = 2 * at + 1) < count; at = child) {
        child += child + 1 < count && heap[child + 1]->next.stamp < heap[child]->next.stamp;
        if (moving->next.stamp <= heap[child]->next.stamp)
            break;
        heap[at] = heap[child];
    }
    heap[at] = moving;
}

static void merge(struct client **busy, size_t count, int64_t cut)
{
    int64_t now = steady_now();
    size_t ready = 0;

    for (size_t i = 0; i < count; i++)
        if (peek(busy[i], cut, now))
            busy[ready++] = busy[i];
    for (size_t i = ready / 2; i-- > 0;)
        sift_down(busy, ready, i);
    while (ready) {
        apply_next(*busy);
        client_supply(*busy);
        if (!peek(*busy, cut, now))
            *busy = busy[--ready];
        sift_down(busy, ready, 0);
    }
}

void rings_drain(void)
{
    static struct client *busy[CLIENTS_MAX];
    bool any = false;

    for (unsigned i = 0; !any && i < hub.count; i++)
        any = has_messages(hub.admitted[i]);
    if (!any)
        return;

    /* A message from before the cut can follow only messages that are visible by now. */
    int64_t cut = steady_now();
    holds_expire_absent();
    merge(busy, gather(busy), cut);
    hub.was_active = true;
    update_may_defer();
}

/* Of the volume's changes, only a write can have been made, and that is made again. */
static void undo_message(struct client *client, const struct progress *progress)
{
    struct handle *handle = handle_at(client, client->next.handle);

    if (handle && progress->had_handle)
        handle->size = progress->size;
    else if (handle)
        handle_drop(handle); /* of a MAKE that failed, so it has no reference */
    client->taken = progress->taken;
    client->applied = progress->applied;
    if (++client->retries > RETRIES_MAX)
        expel(client);
}

void rings_recover(void)
{
    struct progress *progress = &hub.record->progress;
    struct client *client = progress->client ? hub.by_id[progress->client - 1] : NULL;

    if (client && client->head == progress->head) {
        if (progress->done)
            message_complete(client, &client->next);
        /* A client may have acted on a verdict without waiting for the rest. */
        if (progress->done || next_in_ring(client)->verdict)
            end_message(client);
        else
            undo_message(client, progress);
    }
    kept_in_order();
    progress->client = NOBODY;
}

void rings_recall(uint32_t ino, uint32_t bits)
{
    if (!handles_exist(ino))
        return;
    handles_warn(ino, bits);
    rings_drain();
    handles_revoke(ino, bits, NULL);
}

/* A client that has not seen the flag has not waited, and may have exited. So that still counts. */
int64_t rings_lapse(int64_t time)
{
    int64_t first = 0;

    for (unsigned i = 0; i < hub.count; i++)
        if (!hub.admitted[i]->lapsed && hub.admitted[i]->verified_at < time)
            hub.admitted[i]->area->lapsed = true;
    rings_drain();
    for (unsigned i = 0; i < hub.count; i++) {
        struct client *client = hub.admitted[i];

        if (client->verified_at < time)
            client->area->lapsed = client->lapsed = true;
        else if (!client->lapsed && (!first || client->verified_at < first))
            first = client->verified_at;
    }
    return first;
}
