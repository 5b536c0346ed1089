/*
 * The names in each directory, for listings, and for when a name's hash is not proof enough.
 *
 * Owns: the names that were logged since the snapshot was taken. The snapshot has the rest.
 * Promises: a listing is whole or fails, unless the snapshot is broken and a journal block is lost
 * too. Neither source is trusted: a name counts only if its hash is the one that the index has for
 * its inode.
 * Guarded by: the lock.
 */
#ifndef UCFS_STORE_CATALOG_H
#define UCFS_STORE_CATALOG_H

#include "store/catalog/namelist.h"
#include "store/snapshot/snapshot.h"

struct catalog {
    struct env *env;
    const struct members *members;
    const struct index *index;
    struct journal *journal;
    struct snapshot *snapshot;

    struct namelist recent;
    bool unreadable; /* the snapshot is BROKEN, and the journal could not be read in its place */
};

void catalog_destroy(struct catalog *catalog);

/* `block` is the journal block that has the name's entry. */
void catalog_add(struct catalog *catalog, const struct name_entry *name, uint64_t block);
void catalog_remove(struct catalog *catalog, uint32_t parent, uint32_t ino);

/* Is this the name that the node has now? If so, fills in `node`. */
bool catalog_name_is_current(const struct catalog *catalog, const struct name_entry *name,
                             struct node *node);

/*
 * Brings the snapshot up to the last commit, by whatever means its status calls for, and drops the
 * names that it then has. May wait.
 */
void catalog_update_snapshot(struct catalog *catalog);

/* ---- Looking (list.c). These may wait. ---- */

/*
 * The name that `ino` has in `directory`, as of the return. False if it has none there; or, unless
 * the caller will `await_rebuild`, if the snapshot has it and is broken; or if that rebuild fails.
 */
bool catalog_name(struct catalog *catalog, uint32_t directory, uint32_t ino, bool await_rebuild,
                  char name[UCFS_NAME_MAX + 1]);

struct listed_name {
    uint32_t ino;
    uint16_t mode;
    char *text; /* the listing's */
};

struct listing {
    VECTOR(struct listed_name) names; /* sorted by inode */
    uint32_t next;                    /* where the next batch starts; 0 at the end */
};

/* Replaces `listing` with a batch of names, from inode `from` up. It may be empty. On
 * -EIO, when neither the snapshot nor the device can be read, it is empty and has no `next`. */
int catalog_list(struct catalog *catalog, uint32_t directory, uint32_t from,
                 struct listing *listing);
void listing_clear(struct listing *listing);

#endif
