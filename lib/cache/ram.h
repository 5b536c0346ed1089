/*
 * Pieces in RAM, within mem=. Prefetched ones enter the medium tier. Those just written, or just
 * copied into the kernel's cache, are the least likely to be asked for, and go to the cold tier.
 * Only a second use takes one to the hot tier, so a scan leaves that alone. None of this waits.
 */
#ifndef UCFS_CACHE_RAM_H
#define UCFS_CACHE_RAM_H

#include "base/list.h"
#include "base/map.h"
#include "cache/arena.h"
#include "disk/format.h"

struct cache;

enum tier {
    TIER_HOT,
    TIER_MEDIUM,
    TIER_COLD,
    TIER_DIRTY,
    TIERS
};

struct piece {
    struct list link;  /* in its tier, least recently used first; or in its draft */
    struct blob *blob; /* key, meta, data */
    uint32_t ino, index;
    uint32_t parent, page; /* as in a record */
    uint32_t meta_length, data_length;
    uint32_t promised; /* while dirty: the disk space that it is owed */
    uint16_t key_length;
    uint16_t shelves; /* the set of those that it is on */
    uint8_t tier;
    bool prefetched; /* and not yet used */
    bool used;
    bool pinned; /* while dirty: what it is owed counts as pinned */
};

struct ram {
    struct map pieces; /* by inode and index; owns them */
    struct arena arena;
    struct list tiers[TIER_DIRTY];
    uint64_t bytes[TIERS];
    uint64_t turnover; /* bytes that came in since the shelves last expired */
};

static inline const char *piece_key(const struct piece *piece)
{
    return (const char *)piece->blob->bytes;
}

static inline uint8_t *piece_meta(const struct piece *piece)
{
    return piece->blob->bytes + piece->key_length;
}

static inline uint8_t *piece_data(const struct piece *piece)
{
    return piece_meta(piece) + piece->meta_length;
}

/* `head` may be NULL. */
static inline bool head_has_key(const struct piece *head, uint32_t parent, const char *name)
{
    return head && head->parent == parent && head->key_length == strlen(name) &&
           memcmp(piece_key(head), name, head->key_length) == 0;
}

/* Points into the piece. */
struct record piece_record(const struct piece *piece);

void ram_init(struct ram *ram, uint64_t mem);
void ram_destroy(struct cache *cache);
uint64_t ram_bytes(const struct ram *ram);

struct piece *ram_find(const struct cache *cache, uint32_t ino, uint32_t index);

/* Copies a record in. */
struct piece *ram_add(struct cache *cache, const struct record *record, enum tier tier);
void ram_drop(struct cache *cache, struct piece *piece);

/* Drops a file's clean pieces from index `from` on. */
void ram_drop_file(struct cache *cache, uint32_t ino, uint32_t from);

/* Makes it the most recent of a tier. For TIER_DIRTY, the caller links it to its draft. */
void ram_move(struct cache *cache, struct piece *piece, enum tier tier);

/* A reader has begun on a piece; and has reached its end, which may drop it. */
void ram_note_use(struct cache *cache, struct piece *piece);
void ram_note_consumed(struct cache *cache, struct piece *piece, const struct node *node,
                       bool kept_elsewhere);

/* Large and nomem files stay only as long as a read or a write needs them. */
bool ram_is_bypassed(const struct cache *cache, const struct node *node);

/* Drops clean pieces until within mem=, so any pointer to one, or into any piece, may dangle
 * afterwards. */
void ram_trim(struct cache *cache);

/* For dirty pieces. Replaces `removed` bytes of the blob at `at` with a gap of `added`, and
 * returns the gap. The caller then adjusts the length of the key, the meta or the data. */
uint8_t *piece_splice(struct cache *cache, struct piece *piece, size_t at, size_t removed,
                      size_t added);

void piece_set_key(struct cache *cache, struct piece *head, uint32_t parent, const char *name);

/* Cuts the data, or extends it with zeros. */
void piece_set_length(struct cache *cache, struct piece *piece, uint32_t length);
void piece_write(struct cache *cache, struct piece *piece, uint32_t offset, const void *data,
                 uint32_t size);

#endif
