/*
 * Pieces in RAM. A piece is dirty, and then has no place on disk and is on its file's list (see
 * dirty/dirty.h); or clean, and then has a place and is in one of three tiers.
 *
 * Owns: the pieces and their bytes, the tiers, and the front caches.
 * Promises: ram_trim() keeps them within mem=. Bytes that are lent neither change nor move. Nothing
 * here waits.
 * Guarded by: the lock. Each front cache also has its own, which comes after that.
 *
 * Prefetched pieces enter the medium tier. Those just written, or just copied into the kernel's
 * cache, are the least likely to be asked for, and go to the cold tier. Only a second use takes one
 * to the hot tier, so a scan leaves that alone.
 */
#ifndef UCFS_CACHE_RAM_H
#define UCFS_CACHE_RAM_H

#include "base/list.h"
#include "cache/ram/arena.h"
#include "store/index/index.h"

#define FRONT_CACHES 16

enum tier {
    TIER_HOT,
    TIER_MEDIUM,
    TIER_COLD,
    TIER_DIRTY,
    TIERS
};

struct piece {
    struct list link;  /* in its tier, least recently used first; or on its dirty file's list */
    struct blob *blob; /* key, meta, data */
    uint32_t ino, index;
    uint32_t parent, page; /* as in a record */
    uint32_t meta_length, data_length;
    uint32_t reserved; /* while dirty: the disk space that is kept for it */
    uint16_t key_length;
    uint16_t fronts;        /* the set of front caches that it is in */
    uint16_t prefetch_kind; /* the loader's, to credit if it is used */
    uint8_t tier;
    bool prefetched : 1; /* and not yet used */
    bool used : 1;
    bool pinned : 1; /* while dirty: what is reserved counts as pinned */
};

struct front_cache {
    pthread_mutex_t lock;
    struct map items; /* by name hash; owns them */
    uint64_t hits, bytes;
    char apart[64]; /* keeps the next one off this one's cache line */
};

struct ram {
    struct env *env;
    const struct index *index;
    atomic_uint front_epoch; /* items from an earlier one do not count */
    char apart[64];          /* every thread reads the above, without the lock */
    struct front_cache fronts[FRONT_CACHES];

    struct map pieces; /* by inode and index; owns them */
    struct arena arena;
    struct list tiers[TIER_DIRTY];
    uint64_t bytes[TIERS];
    uint64_t set_aside; /* of mem=, for reading ahead */
    uint64_t turnover;  /* bytes that came in since the front caches last expired */
};

static inline const char *piece_key(const struct piece *piece)
{
    return (const char *)piece->blob->bytes;
}

static inline const uint8_t *piece_meta(const struct piece *piece)
{
    return piece->blob->bytes + piece->key_length;
}

static inline const uint8_t *piece_data(const struct piece *piece)
{
    return piece_meta(piece) + piece->meta_length;
}

/* `head` may be NULL. */
static inline bool head_has_key(const struct piece *head, uint32_t parent, const char *name)
{
    return head && head->parent == parent && head->key_length == strlen(name) &&
           memcmp(piece_key(head), name, head->key_length) == 0;
}

static inline void piece_set_page(struct piece *piece, uint32_t page)
{
    piece->page = page;
}

static inline void piece_set_reserved(struct piece *piece, uint32_t bytes, bool pinned)
{
    piece->reserved = bytes;
    piece->pinned = pinned;
}

static inline void piece_mark_prefetched(struct piece *piece, uint16_t kind)
{
    piece->prefetch_kind = kind;
    piece->prefetched = true;
}

/* ---- The tiers (tiers.c) ---- */

void ram_init(struct ram *ram);
void ram_destroy(struct ram *ram);
uint64_t ram_bytes(const struct ram *ram);

/* Points into the piece. */
struct record piece_record(const struct piece *piece);

static inline struct piece *ram_find(const struct ram *ram, uint32_t ino, uint32_t index)
{
    return map_get(&ram->pieces, key_pair(ino, index));
}

/* Copies a record in. */
struct piece *ram_add(struct ram *ram, const struct record *record, enum tier tier);
void ram_drop(struct ram *ram, struct piece *piece);

/* Drops a file's clean pieces from index `from` on. */
void ram_drop_file(struct ram *ram, uint32_t ino, uint32_t from);

/* Takes a piece out of its tier, and appends it to the caller's list; and puts it back. */
void ram_mark_dirty(struct ram *ram, struct piece *piece, struct list *pieces);
void ram_mark_clean(struct ram *ram, struct piece *piece);

/* A reader has begun on a piece; and has reached its end, which may drop it. */
void ram_note_use(struct ram *ram, struct piece *piece);
void ram_note_consumed(struct ram *ram, struct piece *piece, const struct node *node,
                       bool kept_elsewhere);

/*
 * Keeps a piece's present bytes where they are until they are released, whatever becomes of the
 * piece. As long as it has that blob, it has not changed.
 */
struct blob *ram_hold_bytes(struct piece *piece);
void ram_release_bytes(struct ram *ram, struct blob *blob);

/* Large and nomem files stay only as long as a read or a write needs them. */
bool ram_is_bypassed(const struct ram *ram, const struct node *node);

/* From the next ram_trim() on, pieces leave so much of mem= alone. */
void ram_set_aside(struct ram *ram, uint64_t bytes);

/* Drops clean pieces until within mem=, so any pointer to one, or into any piece, may dangle
 * afterwards. */
void ram_trim(struct ram *ram);

/* ---- A piece's bytes (edit.c) ---- */

/* `head` may be NULL. `name` is "" for the kinds that have none. */
bool meta_find(const struct piece *head, enum meta_kind kind, const char *name,
               struct meta_item *item);

/* Would it fit, in place of any item of that kind and name? */
bool meta_fits(const struct ram *ram, const struct piece *head, enum meta_kind kind,
               const char *name, size_t size);

/* For dirty pieces, and only through their like in dirty/dirty.h, which reserve the space. */
void ram_set_key(struct ram *ram, struct piece *head, uint32_t parent, const char *name);
void ram_set_meta(struct ram *ram, struct piece *head, enum meta_kind kind, const char *name,
                  const void *value, size_t size);
void ram_set_length(struct ram *ram, struct piece *piece, uint32_t length);
void ram_write(struct ram *ram, struct piece *piece, uint32_t offset, const void *data,
               uint32_t size);

/* ---- Lending to ucfs_get(), and the front caches (front.c) ---- */

/* Lends a head that holds all of `node`; and with `keep`, puts it in this thread's front cache. */
void ram_lend_head(struct ram *ram, struct piece *head, const struct node *node, bool keep,
                   struct ucfs_object *object);

/* Lends a new buffer for all of `node`, and returns it to be filled. NULL if there is no memory. */
void *ram_lend_buffer(const struct node *node, struct ucfs_object *object);

/* Takes back either, or nothing if `object` is all zeros. Needs no lock. */
void ram_take_back(struct ucfs_object *object);

/* Lends the object named `name` in the root, if this thread's front cache has it. Needs no lock. */
bool front_get(struct ram *ram, const char *name, size_t length, struct ucfs_object *object);

/* Before anything about a file changes. */
void front_invalidate(struct ram *ram, uint32_t ino);

/* Makes each object's next get an ordinary one, which notes that it is in use. */
void front_expire(struct ram *ram);

/* Adds their hits to the counters. */
void front_collect(struct ram *ram);

#endif
