/*
 * The names that the snapshot does not have yet, in order of directory and inode. A plain data
 * structure; the store's lock guards it. It owns the texts.
 */
#ifndef UCFS_STORE_NAMELIST_H
#define UCFS_STORE_NAMELIST_H

#include "base/vector.h"

struct recent_name {
    uint64_t key;   /* key_pair() of its directory and inode */
    uint64_t block; /* the journal block that has its entry */
    char *text;
};

/* Names come in any order, so they are kept in short runs, and adding one moves few others. */
struct name_run {
    uint64_t floor;                   /* no key in this run is lower, and all in earlier runs are */
    VECTOR(struct recent_name) names; /* never empty */
};

struct namelist {
    VECTOR(struct name_run) runs;
};

void namelist_destroy(struct namelist *list);

/* Takes name.text. It replaces any name with that key. */
void namelist_add(struct namelist *list, struct recent_name name);
void namelist_remove(struct namelist *list, uint64_t key);

/* The first name at or after `key`, or NULL. Valid until the next change. */
const struct recent_name *namelist_from(const struct namelist *list, uint64_t key);

/*
 * Drops a few of the names that are in blocks up to `block`. Start with *cursor = 0, and call it
 * until it returns false; other changes may come between.
 */
bool namelist_prune(struct namelist *list, uint64_t block, uint64_t *cursor);

#endif
