/* A client's life, from its admission to its end. */
#include <stdlib.h>
#include <sys/eventfd.h>
#include <sys/mman.h>
#include <sys/resource.h>
#include <unistd.h>

#include "hub.h"

#define DESCRIPTORS_EACH 3
#define DESCRIPTORS_SPARE 128 /* for the volume, and for moments */

static size_t clients_max(void)
{
    struct rlimit limit;

    if (getrlimit(RLIMIT_NOFILE, &limit) < 0 || limit.rlim_cur < DESCRIPTORS_SPARE)
        return 0;

    size_t most = (limit.rlim_cur - DESCRIPTORS_SPARE) / DESCRIPTORS_EACH;
    return most < CLIENTS_MAX ? most : CLIENTS_MAX;
}

/* One user may have half of them. 0 if there is none. */
static uint32_t free_id(uint32_t uid)
{
    size_t most = hub.stopping ? 0 : clients_max(), own = 0;
    uint32_t found = 0;

    for (uint32_t id = most; id > 0; id--) {
        if (hub.by_id[id - 1])
            own += hub.by_id[id - 1]->identity.uid == uid;
        else
            found = id;
    }
    return own < most / 2 ? found : 0;
}

struct client *client_add(uint64_t top, struct identity *identity, int *area_fd)
{
    uint32_t id = free_id(identity->uid);
    struct client *client = id ? calloc(1, sizeof(*client)) : NULL;

    if (client)
        client->area = shared_memory("ucfs-client", sizeof(*client->area), 0, area_fd);
    if (!client || !client->area) {
        identity_free(identity);
        free(client);
        return NULL;
    }
    client->id = id;
    client->serial = ++hub.serial;
    client->socket = client->bell = client->process = -1;
    client->identity = *identity;
    client->verified_at = steady_now();
    client->top = top;
    host_hold(hub.volume, top);
    hub.by_id[id - 1] = hub.admitted[hub.count++] = client;
    tally.clients = hub.count;
    client_supply(client);
    update_may_defer();
    return client;
}

void client_close(struct client *client)
{
    client->closed = true;
    client->area->closed = true;
    /* So that it notices, whatever it does next. */
    for (unsigned index = 0; index < HANDLES; index++)
        if (client->handles[index])
            client->area->handles[index] |= HANDLE_STALE;
}

void client_verify(struct client *client)
{
    if (!client->lapsed || client->closed)
        return;

    int err = identity_verify(client->process, &client->identity);
    tally.clients_refused += err && err != -ESRCH;
    if (err) {
        client_close(client);
        return;
    }
    client->verified_at = steady_now();
    client->area->lapsed = client->lapsed = false;
    /* The timer must run, to have it lapse again. */
    if (!hub.board->attended_until)
        eventfd_write(hub.bell, 1);
}

/* ---- Inode numbers ---- */

uint32_t client_take_number(struct client *client)
{
    return client->taken == client->supplied ? 0 : client->numbers[client->taken++ % NUMBERS];
}

void client_supply(struct client *client)
{
    uint32_t numbers[NUMBERS];
    size_t wanted = NUMBERS - (client->supplied - client->taken);

    if (wanted < NUMBERS / 8)
        return;

    size_t count = host_reserve(hub.volume, numbers, wanted);
    for (size_t i = 0; i < count; i++) {
        unsigned at = client->supplied++ % NUMBERS;

        holds_reset(numbers[i]);
        client->numbers[at] = numbers[i];
        client->area->numbers[at] = (struct number){directory_key(numbers[i]), numbers[i]};
    }
    client->area->supplied = client->supplied;
}

/* ---- The end ---- */

static void give_back(struct client *client)
{
    unsigned at = 0;

    client_close(client);
    for (unsigned index = 0; index < HANDLES; index++)
        if (client->handles[index])
            handle_drop(client->handles[index]);
    for (uint32_t ino; (ino = client_take_number(client));)
        host_unreserve(hub.volume, ino);
    ucfs_forget(hub.volume, client->top, 1);
    while (hub.admitted[at] != client)
        at++;
    hub.admitted[at] = hub.admitted[--hub.count];
    tally.clients = hub.count;
}

static void close_if_open(int fd)
{
    if (fd >= 0)
        close(fd);
}

void client_put(struct client *client)
{
    if (--client->users || !client->gone)
        return;
    /* The pages are charged to the daemon, and a client could keep them for ever. */
    if (!hub.stopping)
        madvise(client->area->data, sizeof(client->area->data), MADV_REMOVE);
    munmap(client->area, sizeof(*client->area));
    close_if_open(client->socket);
    close_if_open(client->bell);
    close_if_open(client->process);
    identity_free(&client->identity);
    hub.by_id[client->id - 1] = NULL;
    free(client);
}

void client_remove(struct client *client)
{
    give_back(client);
    client->gone = true;
    client->users++;
    client_put(client);
}
