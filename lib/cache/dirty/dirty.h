/*
 * Changes that wait in RAM. Dirty files gather in a buffer for each host (the UCFS paper's locality
 * buffers), so that what one visit brought can be written together. A download, which is a large
 * file or all the slices of one URL, has a buffer to itself.
 *
 * Owns: the lists of dirty pieces, by file and by host.
 * Promises: disk space is reserved for every dirty piece, at its present size.
 * Guarded by: the lock. Only dirty_sort_yielding() waits.
 */
#ifndef UCFS_CACHE_DIRTY_H
#define UCFS_CACHE_DIRTY_H

#include "cache/url/url.h"
#include "store/space/space.h"
#include "store/tree/tree.h"

struct host_buffer {
    struct list link; /* quietest first */
    struct list files;
    uint64_t host; /* a hash: of the host's name, or of what identifies the download */
    uint64_t bytes;
    uint64_t began_at, changed_at; /* by the counter bytes_stored */
    uint64_t gather_max;           /* of a download */
    bool is_download;
};

struct dirty_file {
    struct list link; /* in its buffer; or if it has none, among the unsorted */
    struct list pieces;
    struct host_buffer *buffer;
    char *locality;  /* what its buffer is sorted by; NULL until it is first in one */
    uint64_t serial; /* of its last change */
    uint64_t bytes;  /* reserved for its pieces */
    uint32_t ino;
    uint32_t page;    /* it is written with this file */
    struct place was; /* where its head was before; length 0 if nowhere */
    bool located;     /* its locality is from a URL, and will not get better */
    bool regroup;     /* its parts are worth reading back, to be stored with it */
};

struct dirty {
    struct env *env;
    const struct index *index;
    struct tree *tree;
    struct accounting *accounting;
    struct ram *ram;
    struct urls *urls;

    struct map by_ino;               /* owns the files */
    struct map by_host, by_download; /* own the buffers */
    struct list unsorted, buffers, downloads;
    uint64_t serial;
    uint64_t pinned_bytes;              /* reserved for pinned pieces, for both copies */
    uint64_t download_bytes;            /* reserved for those */
    const struct host_buffer *gathered; /* a download that has a whole run, or NULL */
};

void dirty_init(struct dirty *dirty);
void dirty_destroy(struct dirty *dirty);

/* NULL if the file is clean. */
static inline const struct dirty_file *dirty_find(const struct dirty *dirty, uint32_t ino)
{
    return map_get(&dirty->by_ino, ino);
}

/* How much to gather for each write. */
uint64_t dirty_run_bytes(const struct dirty *dirty);

/* Makes a piece dirty. If it is not in RAM it starts empty, so load it first to keep it. */
struct piece *dirty_add(struct dirty *dirty, struct node *node, uint32_t index);

/* The piece has its place now. */
void dirty_note_placed(struct dirty *dirty, struct piece *piece);

/* Drops a file's dirty pieces from index `from` on. */
void dirty_drop(struct dirty *dirty, uint32_t ino, uint32_t from);

/* The file, which may be clean, was pinned or unpinned. */
void dirty_note_pin(struct dirty *dirty, uint32_t ino);

/* ---- Changing a dirty piece ---- */

void dirty_set_key(struct dirty *dirty, struct piece *head, uint32_t parent, const char *name);

/* Sets an item, which must fit, or with a NULL `value` removes it. */
void dirty_set_meta(struct dirty *dirty, struct piece *head, enum meta_kind kind, const char *name,
                    const void *value, size_t size);

/* Cuts the data, or extends it with zeros. */
void dirty_set_length(struct dirty *dirty, struct piece *piece, uint32_t length);
void dirty_write(struct dirty *dirty, struct piece *piece, uint32_t offset, const void *data,
                 uint32_t size);

/* ---- Sorting by host (hosts.c) ---- */

/* A dirty file has been given a URL; and a page, a part. Either of those may be clean. */
void dirty_note_url(struct dirty *dirty, uint32_t ino);
void dirty_note_hint(struct dirty *dirty, uint32_t page, uint32_t part);

/* A dirty page's parts are worth reading back, should they leave RAM before it is packed. */
void dirty_want_parts(struct dirty *dirty, uint32_t page);

/* Puts the unsorted files in buffers. It is left till late, when their URLs can be seen. */
void dirty_sort(struct dirty *dirty);

/* Does most of that without holding up requests. May wait. */
void dirty_sort_yielding(struct dirty *dirty);

/* ---- Downloads (downloads.c) ---- */

/* The most that one gathers before it is written. */
uint64_t dirty_gather_bytes(const struct dirty *dirty);

/* What waits in RAM, as it counts towards the dirty limit. */
uint64_t dirty_load(const struct dirty *dirty, const struct space *space);

/* Less of one is written like any other files. */
bool download_is_worth_a_run(const struct dirty *dirty, const struct host_buffer *download);

/* Has so much else been stored since it last changed that it is probably complete? */
bool download_is_over(const struct dirty *dirty, const struct host_buffer *download);

/* Is there one that has nothing more to gain by waiting? */
bool dirty_has_ripe_download(const struct dirty *dirty);

/* The one to write next; NULL if a host's buffer should go first. Clears `gathered`. */
const struct host_buffer *dirty_choose_download(struct dirty *dirty);

#endif
