/* What the kernel's requests mean for clients. */
#include "hub.h"

void clients_catch_up(void)
{
    if (!hub.count)
        return;
    order_lock();
    rings_drain();
    update_may_defer();
    order_unlock();
}

static void recall_name(uint64_t parent, const char *name)
{
    struct host_node found;

    if (hub.count && !host_peek(hub.volume, parent, name, &found))
        rings_recall(found.attr.ino, HANDLE_STALE);
}

struct claim clients_claim(uint64_t parent, const char *name, bool adding)
{
    if (!hub.volume)
        return (struct claim){0};

    struct claim claim = {directory_key(parent), bucket_of(directory_key(parent), name)};

    order_lock();
    mark_add(claim.bucket);
    if (adding)
        lease_take(claim.key, NOBODY);
    rings_drain();
    /* What was sent before a recall still counts, and could put another file here. */
    recall_name(parent, name);
    holds_claim(claim.bucket);
    recall_name(parent, name);
    order_unlock();
    return claim;
}

void clients_end_claim(struct claim claim)
{
    if (hub.volume)
        holds_end_claim(claim.bucket);
}

/* A client that wanted the name would have to go through the mount. */
double clients_note_absent(struct claim claim, double wanted)
{
    if (!hub.volume)
        return wanted;
    return hub.count ? 0 : holds_add_absent(claim.bucket);
}

void clients_note_held(struct claim claim, const struct ucfs_attr *attr, bool is_new)
{
    if (!hub.volume)
        return;
    if (is_new)
        holds_reset(attr->ino);
    if (is_new && S_ISDIR(attr->mode))
        shape_change(claim.key);
    holds_add(attr->ino, claim.bucket);
}

void clients_note_renamed(struct claim claim, uint64_t parent, const char *name)
{
    struct host_node found;

    if (!hub.volume || host_peek(hub.volume, parent, name, &found))
        return;
    order_lock();
    holds_move(found.attr.ino, claim.bucket);
    handles_move(found.attr.ino, claim.bucket);
    order_unlock();
}

void clients_note_forgotten(uint64_t ino, uint64_t references)
{
    if (hub.volume && ino <= UINT32_MAX)
        holds_forget(ino, references);
}

bool clients_note_attributes(struct ucfs_attr *attr)
{
    struct host_node now;

    if (!hub.volume || !S_ISDIR(attr->mode) || !holds_add_attributes(attr->ino) || !hub.count)
        return true;
    clients_catch_up();
    /* That may have changed the directory, and taken the mark off again. */
    holds_add_attributes(attr->ino);
    if (!host_get(hub.volume, attr->ino, &now))
        *attr = now.attr;
    return false;
}

static bool begin_change(const struct host_node *node)
{
    if (!S_ISDIR(node->attr.mode))
        return false;
    order_lock();
    hub.board->may_defer = false;
    hub.board->epoch++;
    hub.is_pausing = true;
    rings_drain();
    hub.is_pausing = false;
    /* Only now: what was sent before is carried out as if nothing were changing. */
    hub.record->changes++;
    hub.record->changed_in = hub.board->epoch;
    order_unlock();
    return true;
}

bool clients_begin_change(uint64_t ino)
{
    struct host_node node;

    return hub.volume && !host_get(hub.volume, ino, &node) && begin_change(&node);
}

bool clients_begin_change_at(uint64_t parent, const char *name)
{
    struct host_node node;

    return hub.volume && !host_peek(hub.volume, parent, name, &node) && begin_change(&node);
}

void clients_end_change(bool begun)
{
    if (!begun)
        return;
    order_lock();
    hub.record->changed_in = ++hub.board->epoch;
    hub.record->changes--;
    update_may_defer();
    order_unlock();
}
