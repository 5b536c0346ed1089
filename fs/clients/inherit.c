/* Taking over the clients of a daemon that has died or left, which have gone on sending. */
#include "hub.h"

void clients_inherit(int shadow)
{
    struct client *client;

    if (!kept_is_inherited(KEY_BOARD) || !hub_map_record())
        return;
    host_settle_mark(shadow, &hub.record->progress.done);
    for (uint32_t id = 1; (client = client_record(id)); id++)
        for (unsigned index = 0; client->is_welcomed && index < CALLS; index++)
            host_settle_mark(shadow, &client->calls_done[index]);
}

static void inherit_clients(void)
{
    struct client *client;

    for (uint32_t id = 1; (client = client_record(id)); id++) {
        if (!client_inherit(client, id))
            continue;
        for (unsigned index = 0; index < HANDLES; index++)
            if (client->handles[index])
                handle_inherit(client, index);
    }
}

static void inherit_references(const struct client *client)
{
    host_inherit(hub.volume, client->top, 1);
    for (uint32_t at = client->taken; at != client->supplied; at++)
        host_inherit_reserved(hub.volume, client->numbers[at % NUMBERS]);
    for (unsigned index = 0; index < HANDLES; index++)
        if (client->handles[index] && client->handles[index]->is_referenced)
            host_inherit(hub.volume, client->handles[index]->ino, 1);
}

/* The daemon changes its own record first, so the area may be a step behind. */
static void refresh_area(struct client *client)
{
    client->area->applied = client->applied;
    client->area->head = client->head;
    client->area->supplied = client->supplied;
    if (client->lapsed)
        client->area->lapsed = true;
    if (client->closed)
        client_close(client);
    calls_recover(client);
}

/* A change to a directory that was under way is served again, and so begun again. */
static void refresh_board(void)
{
    hub.board->listening = false;
    hub.board->attended_until = 0;
    hub.board->epoch++;
    if (hub.record->changes)
        hub.record->changed_in = hub.board->epoch;
    kept_in_order();
    hub.record->changes = 0;
}

int clients_take_over(struct ucfs *volume, dev_t device, const struct clients_hooks *hooks)
{
    if (!kept_is_inherited(KEY_BOARD))
        return 0;

    int err = hub_init(volume, device, hooks);
    if (err)
        return err;
    order_lock();
    inherit_clients();
    rings_recover();
    for (unsigned i = 0; i < hub.count; i++) {
        inherit_references(hub.admitted[i]);
        refresh_area(hub.admitted[i]);
    }
    refresh_board();
    order_unlock();
    return 0;
}

/* A client may have changed it just before the kill, and the kernel not have been told. */
void clients_note_inherited(uint32_t ino)
{
    if (hub.count)
        holds_expire_attributes(ino);
}

int clients_resume(void)
{
    return hub.volume ? serve_start() : 0;
}
