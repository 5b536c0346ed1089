/* What the public functions share. Each takes the lock with volume_enter(), and nothing else. */
#ifndef UCFS_NAMES_VOLUME_H
#define UCFS_NAMES_VOLUME_H

#include <stdio.h>

#include "cache/cache.h"
#include "ucfs_host.h"

struct ucfs {
    struct store store;
    struct cache cache;
    uint32_t uid, gid; /* of the objects that are put */
    bool on_files;     /* its devices are from file_device_open() */

    /* Guarded by the lock. */
    uint32_t reserved; /* nodes that only stand for their numbers: see host_reserve() */
    const struct client_counters *client_counters; /* or NULL */
    struct host_daemon daemon;
};

static inline struct cache *volume_enter(struct ucfs *volume)
{
    env_lock(&volume->store.env);
    return &volume->cache;
}

/* Returns `result`. */
int volume_leave(struct cache *cache, int result);

/* For host_watch(): the call has had its effect. volume_leave() says so too. */
void volume_note_done(struct cache *cache);

/* These two are called without the lock. The second starts the threads. */
void volume_close_devices(struct device **devices, size_t count);
int volume_start(struct ucfs *volume, struct ucfs_error *error);

/* ---- From a name to its node (search.c) ---- */

enum match {
    MATCH_NONE,
    MATCH_OTHER, /* the node has another name, with the same hash */
    MATCH_HASH,  /* it has that hash, and its name is not in RAM */
    MATCH_NAME,
};

/* Set `parent` and `name`, which stays the caller's, and leave the rest zero. */
struct search {
    uint32_t parent;
    const char *name;
    enum match match;
    struct node node;
    uint32_t compared; /* the inode that `compared_as` is about */
    enum match compared_as;
};

static inline bool search_found(const struct search *search)
{
    return search->match == MATCH_HASH || search->match == MATCH_NAME;
}

/* The hash is enough to delete a file that could be evicted anyway, but not any other node. */
static inline bool search_needs_comparing(const struct search *search)
{
    return search->match == MATCH_HASH && node_is_protected(&search->node);
}

/* Uses only RAM, and does not wait. A file that turns out to be lost is removed, and not found. */
void name_search(struct cache *cache, struct search *search);

/* After MATCH_HASH: fetches what the next name_search() needs to know better. May wait. */
int name_compare(struct cache *cache, struct search *search);

/* Both in turn, while the search needs comparing; or with `always`, until it is certain. */
int name_resolve(struct cache *cache, struct search *search, bool always);

/* name_search(), for callers that serve no data: 0 or -ENOENT. */
int name_find(struct cache *cache, uint32_t parent, const char *name, struct node *node);

/* ---- Names (names.c, rename.c). Those that change something may wait. ---- */

/* 0, or why a caller's string cannot be a name. */
int name_check(const char *name);

int directory_get(struct cache *cache, uint64_t ino, struct node *directory);

/*
 * Adds a node that has no name yet, though its head has its key. The caller has made room for that,
 * and is about to write `size` bytes. If `node` has a number, that is a reserved one.
 */
int file_make(struct cache *cache, uint32_t parent, const char *name, uint64_t size,
              struct node *node);

/* Makes a node with its name, and holds it. `target` is for a symbolic link. */
int name_create(struct cache *cache, uint64_t parent, const char *name, const char *target,
                struct node *node);

/* Drops a name, for a caller that asked to. */
void name_remove(struct cache *cache, struct node *node, uint32_t parent, bool urgent);

/* Removes whatever a search has matched, so that a new node can have that name. Does not wait. */
int name_vacate(struct cache *cache, struct search *search);

int name_unlink(struct cache *cache, uint64_t parent, const char *name, bool directory);

/* Removes any lost files from a directory that would be empty without them. May wait. */
void directory_reap(struct cache *cache, uint32_t ino);

/* ---- Attributes (files.c) ---- */

void attr_fill(struct cache *cache, const struct node *node, struct ucfs_attr *attr);

/* Stores a change that is not to the content. */
void attr_commit(struct cache *cache, struct node *node);

/* Nanoseconds, clamped to what they can hold. */
int64_t time_from(struct timespec time);

/* Sets or removes (with a NULL value) an item of a head, as setxattr(2) would. May wait. */
int meta_change(struct cache *cache, uint32_t ino, const struct meta_item *item, int flags);

/* ---- user.ucfs.* (controls.c). `name` is what follows that prefix. These may wait. ---- */

#define CONTROL_PREFIX "user.ucfs."

int control_get(struct cache *cache, uint32_t ino, const char *name, FILE *out);

/* A NULL `value` removes it. */
int control_set(struct cache *cache, uint32_t ino, const char *name, const char *value, size_t size,
                const struct ucfs_caller *caller);

/* Hints `ino` to each target in a user.ucfs.collocate value, or to none if any is bad. */
int collocate_with(struct cache *cache, uint32_t ino, const char *value, size_t size,
                   const struct ucfs_caller *caller);

void stats_print(struct cache *cache, FILE *out);
void map_print(struct cache *cache, FILE *out);

#endif
