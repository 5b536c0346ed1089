/* A client's life, from its admission to its end. */
#include <sys/eventfd.h>
#include <sys/mman.h>
#include <sys/resource.h>
#include <unistd.h>

#include "hub.h"

#define DESCRIPTORS_SPARE 256 /* for the volume, and for moments */

_Static_assert(KEY_CLIENTS + CLIENT_KEYS * CLIENTS_MAX <= WIRE_KEYS, "each has its keys");

static struct kept_table records =
    KEPT_TABLE(KEY_CLIENT_RECORDS, sizeof(struct client), CLIENTS_MAX);

static unsigned key_of(uint32_t id, unsigned which)
{
    return KEY_CLIENTS + (id - 1) * CLIENT_KEYS + which;
}

static void close_if_open(int fd)
{
    if (fd >= 0)
        close(fd);
}

static size_t clients_max(void)
{
    struct rlimit limit;

    if (getrlimit(RLIMIT_NOFILE, &limit) < 0 || limit.rlim_cur < DESCRIPTORS_SPARE)
        return 0;

    size_t most = (limit.rlim_cur - DESCRIPTORS_SPARE) / CLIENT_KEYS;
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

static void enlist(struct client *client)
{
    client->identity.groups = client->group_room;
    client->identity.mounts = client->mount_room;
    hub.by_id[client->id - 1] = hub.admitted[hub.count++] = client;
    tally.clients = hub.count;
}

static void copy_identity(struct client *client, const struct identity *identity)
{
    client->identity = *identity;
    for (size_t i = 0; i < identity->group_count; i++)
        client->group_room[i] = identity->groups[i];
    for (size_t i = 0; i < identity->mount_count; i++)
        client->mount_room[i] = identity->mounts[i];
}

static struct client *new_record(const struct identity *identity, int *area_fd)
{
    bool fits = identity->group_count <= NGROUPS_MAX && identity->mount_count <= CLIENT_MOUNTS_MAX;
    uint32_t id = fits ? free_id(identity->uid) : 0;
    struct client *client = id ? kept_table_make(&records, id - 1) : NULL;

    *area_fd = -1;
    if (!client || !(client->area = shared_memory("ucfs-client", sizeof(*client->area), area_fd)))
        return NULL;
    client->id = id;
    copy_identity(client, identity);
    return client;
}

struct client *client_add(uint64_t top, struct identity *identity, int *area_fd)
{
    struct client *client = new_record(identity, area_fd);

    identity_free(identity);
    if (!client)
        return NULL;
    client->serial = ++hub.record->serial;
    client->socket = client->bell = client->process = -1;
    client->verified_at = steady_now();
    client->top = top;
    host_hold(hub.volume, top);
    enlist(client);
    client_supply(client);
    update_may_defer();
    return client;
}

bool client_keep(struct client *client, int area_fd)
{
    return client->is_welcomed = kept_put(key_of(client->id, CLIENT_AREA), area_fd) &&
                                 kept_put(key_of(client->id, CLIENT_SOCKET), client->socket) &&
                                 kept_put(key_of(client->id, CLIENT_BELL), client->bell) &&
                                 kept_put(key_of(client->id, CLIENT_PROCESS), client->process);
}

struct client *client_record(uint32_t id)
{
    return kept_table_find(&records, id - 1);
}

static void erase(struct client *client, uint32_t id)
{
    client->is_welcomed = false;
    if (client->area)
        munmap(client->area, sizeof(*client->area));
    close_if_open(client->socket);
    close_if_open(client->bell);
    close_if_open(client->process);
    for (unsigned which = 0; which < CLIENT_KEYS; which++)
        kept_drop(key_of(id, which));
    kept_table_wipe(&records, client);
}

bool client_inherit(struct client *client, uint32_t id)
{
    int area_fd = kept_take(key_of(id, CLIENT_AREA));

    client->socket = kept_take(key_of(id, CLIENT_SOCKET));
    client->bell = kept_take(key_of(id, CLIENT_BELL));
    client->process = kept_take(key_of(id, CLIENT_PROCESS));
    client->area = area_fd < 0 ? NULL : shared_memory(NULL, sizeof(*client->area), &area_fd);
    if (client->area)
        close(area_fd);
    if (!client->is_welcomed || !client->area || client->socket < 0 || client->bell < 0 ||
        client->process < 0) {
        erase(client, id);
        return false;
    }
    client->users = client->spent = 0;
    client->calls = client->repeated = 0;
    enlist(client);
    return true;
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
        unsigned at = client->supplied % NUMBERS;

        holds_reset(numbers[i]);
        client->numbers[at] = numbers[i];
        client->area->numbers[at] = (struct number){directory_key(numbers[i]), numbers[i]};
        kept_in_order();
        client->supplied++;
    }
    client->area->supplied = client->supplied;
}

/* ---- The end ---- */

static void give_back(struct client *client)
{
    unsigned at = 0;

    client->is_welcomed = false;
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

void client_put(struct client *client)
{
    if (--client->users || !client->gone)
        return;
    /* The pages are charged to the daemon, and a client could keep them for ever. */
    if (!hub.stopping)
        madvise(client->area->data, sizeof(client->area->data), MADV_REMOVE);
    hub.by_id[client->id - 1] = NULL;
    erase(client, client->id);
}

void client_remove(struct client *client)
{
    give_back(client);
    client->gone = true;
    client->users++;
    client_put(client);
}
