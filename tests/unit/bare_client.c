#include "bare_client.h"

#include <unistd.h>

#include "base/base.h"

static void do_not_hand_over(void)
{
}

static bool expire_at_once(uint64_t ino)
{
    return ino;
}

static void keep_name(uint64_t parent, const char *name)
{
    ASSERT(parent && *name && !strchr(name, '/'));
}

void bare_hub_start(struct ucfs *volume)
{
    static const struct clients_hooks hooks = {do_not_hand_over, expire_at_once, keep_name};

    ASSERT(hub_init(volume, 0, &hooks) == 0);
}

void bare_hub_stop(void)
{
    while (hub.count)
        bare_remove(hub.admitted[0]);
    holds_destroy();
    hub_destroy();
}

struct client *bare_client(uint32_t uid)
{
    struct identity identity = {.uid = uid, .gid = uid};
    int area_fd;

    order_lock();

    struct client *client = client_add(UCFS_ROOT, &identity, &area_fd);
    ASSERT(client);
    close(area_fd);
    order_unlock();
    return client;
}

struct message *bare_send(struct client *client, struct message head, const char *path,
                          const void *data, size_t size)
{
    struct area *area = client->area;
    uint64_t at = area->tail % RING_BYTES;

    head.path_bytes = path ? strlen(path) + 1 : 0;
    head.data_bytes = size;
    head.stamp = head.stamp ? head.stamp : steady_now();
    if (at % MESSAGE_ALIGN || at + message_bytes(head.path_bytes, size) > RING_BYTES)
        return NULL;

    char *to = mempcpy(area->ring + at, &head, sizeof(head));
    if (path)
        to = mempcpy(to, path, head.path_bytes);
    if (size)
        memcpy(to, data, size);
    area->tail += message_bytes(head.path_bytes, size);
    return (struct message *)(area->ring + at);
}

struct reply bare_call(struct client *client, struct question question)
{
    struct call *call = &client->area->calls[0];

    call->question = question;
    call->state = CALL_ASKED;
    client->area->asking |= 1;
    order_lock();
    while (calls_answer_one())
        continue;
    order_unlock();
    ASSERT(call->state == CALL_ANSWERED);
    return call->reply;
}

void bare_drain(void)
{
    clients_catch_up();
}

void bare_remove(struct client *client)
{
    order_lock();
    rings_drain();
    client_remove(client);
    order_unlock();
}

struct message *bare_store(struct client *client, unsigned handle, const char *path,
                           const char *text)
{
    struct message head = {.kind = MESSAGE_MAKE, .handle = handle, .mode = 0644};

    client->area->handles[handle] = 0;
    bare_send(client, head, path, NULL, 0);
    head.kind = MESSAGE_WRITE;
    bare_send(client, head, NULL, text, strlen(text));
    head.kind = MESSAGE_PUBLISH;
    return bare_send(client, head, path, NULL, 0);
}

uint64_t bare_kernel_lookup(uint64_t parent, const char *name)
{
    struct claim claim = clients_claim(parent, name, false);
    struct ucfs_attr attr;
    int err = ucfs_lookup(hub.volume, parent, name, &attr);

    if (err)
        clients_note_absent(claim, 1);
    else
        clients_note_held(claim, &attr, false);
    clients_end_claim(claim);
    return err ? 0 : attr.ino;
}

void bare_kernel_forget(uint64_t ino)
{
    clients_note_forgotten(ino, 1);
    ucfs_forget(hub.volume, ino, 1);
}
