/* From a client's path to its directory, as the kernel would go. Links are left to the kernel. */
#include <unistd.h>

#include "hub.h"

#define CONFIRMED_MAX 256

/*
 * The volume keeps only the hash of a long name in RAM, and comparing the name may read a disk. So
 * that is done once, and remembered here by a second hash. Guarded by the order lock.
 */
static uint64_t confirmed[CONFIRMED_MAX];

static int confirm(uint64_t parent, const char *name, const struct host_node *found)
{
    uint64_t *known = &confirmed[found->attr.ino % CONFIRMED_MAX];
    uint64_t hash = keyed_hash(name, strlen(name), hub.record->secrets[0] + found->attr.ino);
    struct ucfs_attr attr;

    if (*known == hash)
        return 0;
    if (ucfs_lookup(hub.volume, parent, name, &attr))
        return FALLBACK_PATH;
    ucfs_forget(hub.volume, attr.ino, 1);
    if (attr.ino != found->attr.ino)
        return FALLBACK_PATH;
    *known = hash;
    return 0;
}

static int enter(const struct client *client, const struct host_node *directory, size_t length,
                 struct site *site)
{
    if (!S_ISDIR(directory->attr.mode))
        return FALLBACK_PATH;
    if (!may_access(&client->identity, &directory->attr, X_OK))
        return FALLBACK_DENIED;
    site->directory = *directory;
    site->length = length;
    return 0;
}

/* Into the directory called site->name, whose own path is `length` long. */
static int descend(const struct client *client, size_t length, struct site *site)
{
    uint64_t parent = site->directory.attr.ino;
    struct host_node found;
    int verdict = host_peek(hub.volume, parent, site->name, &found);

    if (!verdict && !found.certain && S_ISDIR(found.attr.mode))
        verdict = confirm(parent, site->name, &found);
    return verdict ? verdict : enter(client, &found, length, site);
}

static int arrive(struct site *site, int verdict)
{
    site->key = !verdict || verdict == -ENOENT ? directory_key(site->directory.attr.ino) : 0;
    site->bucket = bucket_of(site->key, site->name);
    return verdict;
}

int walk(const struct client *client, const char *path, struct site *site)
{
    struct host_node top;
    int verdict = host_get(hub.volume, client->top, &top);

    *site->name = '\0';
    if (!verdict)
        verdict = enter(client, &top, 0, site);
    for (const char *at = path; !verdict; at++) {
        size_t length = strcspn(at, "/");

        *(char *)mempcpy(site->name, at, length) = '\0';
        at += length;
        if (!*at)
            break;
        verdict = descend(client, at - path, site);
    }
    return arrive(site, verdict);
}

int walk_into(const struct client *client, const char *path, struct site *site)
{
    return arrive(site, descend(client, strlen(path), site));
}

static bool may_remove(const struct identity *who, const struct ucfs_attr *directory,
                       const struct ucfs_attr *file)
{
    return !(directory->mode & S_ISVTX) || file->uid == who->uid || directory->uid == who->uid;
}

/* Most likely the mark is another name's. But the kernel may hold a file that was lost. */
static void drop_stale_name(const struct site *site)
{
    int64_t now = steady_now();

    /* Notices wait in a queue that has no limit of its own. */
    if (now - hub.dropped_at < MILLISECONDS)
        return;
    hub.dropped_at = now;
    hub.hooks.drop_name(site->directory.attr.ino, site->name);
}

int check_change(const struct client *client, const struct site *site, struct host_node *found,
                 _Atomic int32_t *verdict)
{
    const struct ucfs_attr *directory = &site->directory.attr;

    if (host_peek(hub.volume, directory->ino, site->name, found))
        found->attr.ino = 0;
    if (!may_access(&client->identity, directory, W_OK | X_OK))
        return FALLBACK_DENIED;
    if (found->attr.ino && S_ISDIR(found->attr.mode))
        return FALLBACK_PATH;
    if (found->attr.ino && !may_remove(&client->identity, directory, &found->attr))
        return FALLBACK_DENIED;
    if (kernel_holds(site->bucket, found->attr.ino, verdict))
        return FALLBACK_HELD;
    if (!found->attr.ino && hub.board->watched[site->bucket])
        drop_stale_name(site);
    return 0;
}

int add_directory(const struct client *client, const struct site *site, uint32_t mode,
                  _Atomic uint64_t *done)
{
    struct ucfs_caller owner = owner_of(client);
    uint64_t parent = site->directory.attr.ino;
    struct host_node old;
    struct ucfs_attr attr;
    int verdict = check_change(client, site, &old, NULL);

    if (old.attr.ino)
        return -EEXIST;
    if (verdict)
        return verdict;
    lease_take(site->key, NOBODY);
    shape_change(site->key);
    host_watch(done);
    verdict = ucfs_create(hub.volume, parent, site->name,
                          S_IFDIR | (mode & (ACCESSPERMS | S_ISVTX)), NULL, &owner, &attr);
    host_watch(NULL);
    if (verdict)
        return verdict;
    holds_reset(attr.ino);
    ucfs_forget(hub.volume, attr.ino, 1);
    holds_expire_attributes(parent);
    return 0;
}
