/*
 * Brings pieces into RAM, with the rest of their group.
 *
 * Owns: the reads under way, what prefetching has been worth, and the names that are still to be
 * verified. Promises: two threads that want one piece share a read. A copy that is damaged is given
 * up, and the next is tried. Guarded by: the lock.
 *
 * A lookup reads no cluster, so it may find a cold file by its name's hash alone. The name that it
 * used is then expected, for as long as the reference is held: load_checked() gives no piece of the
 * file until its head has shown the same name.
 */
#ifndef UCFS_CACHE_LOAD_H
#define UCFS_CACHE_LOAD_H

#include "cache/url/url.h"
#include "store/records/records.h"

#define JUDGED_HOSTS 2048

/* What was lately read beyond what was asked for, and how many reads that has saved. */
struct payoff {
    uint32_t bytes, objects, hits;
};

struct host_payoff {
    uint64_t host;
    struct payoff payoff;
    bool useless;
};

struct prefetching {
    uint32_t reach; /* into a group, either side of the record */
    uint32_t reads, groups_refused;
    struct payoff all;
    struct host_payoff hosts[JUDGED_HOSTS];
};

struct expected_names {
    struct shadow_lookup *slots; /* the shadow's, if there is one: a successor must compare too */
    struct map by_ino;           /* points into them */
    VECTOR(uint32_t) vacant;     /* below `used` */
    uint32_t used;
    uint32_t cursor; /* the last to be checked against the catalog */
};

struct loader {
    struct env *env;
    const struct index *index;
    struct clusters *clusters;
    struct catalog *catalog;
    struct tree *tree;
    struct records *records;
    struct ram *ram;
    const struct urls *urls;

    struct list in_flight;
    pthread_cond_t read_ended;
    uint64_t last_piece[256]; /* by inode: the inode and piece last read, to spot runs */

    struct prefetching prefetching;
    struct expected_names expected;
};

enum load_flag {
    LOAD_GROUP = 1 << 0,      /* prefetch */
    LOAD_NOWAIT = 1 << 1,     /* -EAGAIN if it is not in RAM */
    LOAD_TO_REPLACE = 1 << 2, /* it is about to be wholly overwritten: NULL if it is not in RAM */
};

void loader_init(struct loader *loader);
void loader_destroy(struct loader *loader);

/*
 * Fetches the node and one of its pieces, which is NULL for a hole. Returns 1 if it had to wait,
 * else 0; -EIO if the file is lost; -ESTALE if there is no such inode.
 */
int load_piece(struct loader *loader, uint32_t ino, uint32_t index, unsigned flags,
               struct node *node, struct piece **piece);

/* Notes a reader's next piece. Is it going through the file in order? */
bool load_is_sequential(struct loader *loader, uint32_t ino, uint32_t index);

void load_note_prefetch_hit(struct loader *loader, const struct piece *piece);

/* Should this host's next objects be grouped by their URLs? */
bool load_grouping_pays(struct loader *loader, uint64_t host);

/* Reads back one of the last mount's popular clusters. False if there are no more. May wait. */
bool load_warm(struct loader *loader);

/* ---- Expected names (verify.c) ---- */

/* As load_piece(), after verifying any expected name. A file that has another is lost. */
int load_checked(struct loader *loader, uint32_t ino, uint32_t index, unsigned flags,
                 struct node *node, struct piece **piece);

static inline bool load_expects_name(const struct loader *loader, uint32_t ino)
{
    return map_get(&loader->expected.by_ino, ino);
}

/* Once the shadow is attached, and before its inheritance ends. */
void expected_start(struct loader *loader);
void expected_destroy(struct loader *loader);

/* A file may have one at a time. False if there is no room. */
bool expected_add(struct loader *loader, uint32_t ino, uint32_t parent, const char *name);
bool expected_is(const struct loader *loader, uint32_t ino, uint32_t parent, const char *name);
void expected_remove(struct loader *loader, uint32_t ino);

/* Makes room, by checking one against the catalog. May wait. */
void expected_trim(struct loader *loader);

/* Drops a predecessor's that no reference came with. */
void expected_drop_unheld(struct loader *loader);

#endif
