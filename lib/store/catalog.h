/*
 * The names in each directory, for listings, and for when a name's hash is not proof enough. The
 * snapshot has most of them; those logged since it was taken are here. Neither source is trusted: a
 * name counts only if its hash is the one that the index has for its inode.
 */
#ifndef UCFS_STORE_CATALOG_H
#define UCFS_STORE_CATALOG_H

#include "disk/format.h"
#include "store/namelist.h"

struct store;

struct catalog {
    struct namelist recent;
    uint64_t epoch; /* rises whenever names move between here and the snapshot */
};

void catalog_destroy(struct catalog *catalog);

/* `block` is the journal block that has the name's entry. */
void catalog_add(struct catalog *catalog, const struct name_entry *name, uint64_t block);
void catalog_remove(struct catalog *catalog, uint32_t parent, uint32_t ino);

/* The snapshot now has everything up to this journal block. May wait. */
void catalog_prune(struct store *store, uint64_t block);

/*
 * The name that `ino` has in `directory`, as of the return. False if it has none there; or, unless
 * the caller will `await_rebuild`, if the snapshot has it and is broken. May wait.
 */
bool catalog_name(struct store *store, uint32_t directory, uint32_t ino, bool await_rebuild,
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

/* Replaces `listing` with a batch of names, from inode `from` up. It may be empty. May wait. */
void catalog_list(struct store *store, uint32_t directory, uint32_t from, struct listing *listing);
void listing_clear(struct listing *listing);

#endif
