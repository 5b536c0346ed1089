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
    uint64_t hash = keyed_hash(name, strlen(name), hub.secrets[0] + found->attr.ino);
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
                 struct place *place)
{
    if (!S_ISDIR(directory->attr.mode))
        return FALLBACK_PATH;
    if (!may_access(&client->identity, &directory->attr, X_OK))
        return FALLBACK_DENIED;
    place->directory = *directory;
    place->length = length;
    return 0;
}

/* Into the directory called place->name, whose own path is `length` long. */
static int descend(const struct client *client, size_t length, struct place *place)
{
    uint64_t parent = place->directory.attr.ino;
    struct host_node found;
    int verdict = host_peek(hub.volume, parent, place->name, &found);

    if (!verdict && !found.certain && S_ISDIR(found.attr.mode))
        verdict = confirm(parent, place->name, &found);
    return verdict ? verdict : enter(client, &found, length, place);
}

static int arrive(struct place *place, int verdict)
{
    place->key = !verdict || verdict == -ENOENT ? directory_key(place->directory.attr.ino) : 0;
    place->bucket = bucket_of(place->key, place->name);
    return verdict;
}

int walk(const struct client *client, const char *path, struct place *place)
{
    struct host_node top;
    int verdict = host_get(hub.volume, client->top, &top);

    *place->name = '\0';
    if (!verdict)
        verdict = enter(client, &top, 0, place);
    for (const char *at = path; !verdict; at++) {
        size_t length = strcspn(at, "/");

        *(char *)mempcpy(place->name, at, length) = '\0';
        at += length;
        if (!*at)
            break;
        verdict = descend(client, at - path, place);
    }
    return arrive(place, verdict);
}

int walk_into(const struct client *client, const char *path, struct place *place)
{
    return arrive(place, descend(client, strlen(path), place));
}

static bool may_remove(const struct identity *who, const struct ucfs_attr *directory,
                       const struct ucfs_attr *file)
{
    return !(directory->mode & S_ISVTX) || file->uid == who->uid || directory->uid == who->uid;
}

int check_change(const struct client *client, const struct place *place, struct host_node *found,
                 _Atomic int32_t *verdict)
{
    const struct ucfs_attr *directory = &place->directory.attr;

    if (host_peek(hub.volume, directory->ino, place->name, found))
        found->attr.ino = 0;
    if (!may_access(&client->identity, directory, W_OK | X_OK))
        return FALLBACK_DENIED;
    if (found->attr.ino && S_ISDIR(found->attr.mode))
        return FALLBACK_PATH;
    if (found->attr.ino && !may_remove(&client->identity, directory, &found->attr))
        return FALLBACK_DENIED;
    if (kernel_holds(place->bucket, found->attr.ino, verdict))
        return FALLBACK_HELD;
    /* Most likely the mark is another name's. But the kernel may hold a file that was lost. */
    if (!found->attr.ino && hub.board->watched[place->bucket])
        hub.hooks.drop_name(directory->ino, place->name);
    return 0;
}
