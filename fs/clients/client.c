/* A client's life, from its connection to its end. */
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <sys/random.h>
#include <sys/resource.h>
#include <unistd.h>

#include "hub.h"

#define DESCRIPTORS_EACH 3
#define DESCRIPTORS_SPARE 128 /* for the volume, and for moments */
#define VERIFY_TIME SECONDS

static size_t connections_max(void)
{
    struct rlimit limit;

    if (getrlimit(RLIMIT_NOFILE, &limit) < 0 || limit.rlim_cur < DESCRIPTORS_SPARE)
        return 0;

    size_t most = (limit.rlim_cur - DESCRIPTORS_SPARE) / DESCRIPTORS_EACH;
    return most < CLIENTS_MAX ? most : CLIENTS_MAX;
}

/* One user may have half of them. */
static struct client **free_connection(uint32_t peer_uid)
{
    size_t most = connections_max(), own = 0;
    struct client **found = NULL;

    for (struct client **at = hub.connections + most; at-- > hub.connections;) {
        if (*at)
            own += (*at)->peer_uid == peer_uid;
        else
            found = at;
    }
    return own < most / 2 ? found : NULL;
}

struct client *client_add(int socket, pid_t pid, uint32_t peer_uid)
{
    struct client **place = free_connection(peer_uid);
    uint64_t ticket[2];

    if (!place || hub.stopping || getrandom(ticket, sizeof(ticket), 0) != sizeof(ticket))
        return NULL;

    struct client *client = *place = calloc(1, sizeof(*client));
    if (!client)
        return NULL;
    client->id = place - hub.connections + 1;
    client->serial = ++hub.serial;
    client->socket = socket;
    client->bell = client->process = -1;
    client->pid = pid;
    client->peer_uid = peer_uid;
    snprintf(client->greeting.ticket, sizeof(client->greeting.ticket), "%016" PRIx64 "%016" PRIx64,
             ticket[0], ticket[1]);
    return client;
}

int client_admit(struct client *client, uint64_t top, struct identity *identity, int *area_fd)
{
    client->identity = *identity;
    client->area = shared_memory("ucfs-client", sizeof(*client->area), area_fd);
    if (!client->area) {
        identity_free(&client->identity);
        return -ENOMEM;
    }
    client->verified_at = steady_now();
    client->top = top;
    host_hold(hub.volume, top);
    hub.admitted[hub.count++] = client;
    tally.clients = hub.count;
    client_supply(client);
    update_may_defer();
    return 0;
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

/* What a process sent before it ended still counts. Its area may be another's by now. */
void client_verify(struct client *client, int64_t now)
{
    if (now - client->verified_at < VERIFY_TIME || client->process < 0 || client->closed)
        return;

    int err = client->has_ended ? -ESRCH : identity_verify(client->process, &client->identity);
    if (err == -ESRCH && !client->has_ended) {
        client->has_ended = true;
        client->last_tail = client->area->tail;
    }
    if (!err) {
        client->verified_at = now;
    } else if (err != -ESRCH || client->last_tail - client->tail > RING_BYTES) {
        tally.clients_refused++;
        client_close(client);
    }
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
    if (client->area)
        munmap(client->area, sizeof(*client->area));
    close_if_open(client->socket);
    close_if_open(client->bell);
    close_if_open(client->process);
    identity_free(&client->identity);
    hub.connections[client->id - 1] = NULL;
    free(client);
}

void client_remove(struct client *client)
{
    if (client->area)
        give_back(client);
    client->gone = true;
    client->users++;
    client_put(client);
}
