/*
 * The shadow: all that has changed since the last commit, in memory that outlives the process. From
 * the devices and the shadow, a successor gets the store exactly as the lock was last released.
 *
 * Owns: the mappings of one memory file, which has a log of changes and the *areas* in which dirty
 * pieces and staged clusters lie. The log only points to those, so no data is copied for its sake.
 * Promises: records are published when the lock is released, so a kill leaves all of one hold or
 * none. Until then, users must not reuse or move bytes that a published record points to. Logging
 * cannot fail, and a volume without a shadow logs nothing and gets private areas.
 * Guarded by: the lock.
 *
 * Positions in the log count bytes, and never wrap. Whoever changes a record or the header must
 * change HOST_SHADOW_VERSION.
 */
#ifndef UCFS_STORE_SHADOW_H
#define UCFS_STORE_SHADOW_H

#include "base/map.h"
#include "disk/format.h"

enum shadow_kind {
    SHADOW_ENTRY = 1, /* as in the journal, but a node implies nothing about its pieces */
    SHADOW_REMOVE,    /* an unlinked node has gone */
    SHADOW_DIRTY,
    SHADOW_CLEAN,
    SHADOW_STAGED,
    SHADOW_ANCHOR,
};

/* A dirty piece: its key, meta and data lie one after another. */
struct shadow_piece {
    uint32_t ino, index;
    uint32_t parent, page;
    uint32_t key_length, meta_length, data_length;
    uint64_t at;
};

/* A staged cluster's buffer, of which the device may lack the bytes from `written` to `used`. */
struct shadow_cluster {
    uint32_t id;
    uint32_t written, used;
    uint64_t at;
};

/* An anchor may be written that has the journal end here. That holds the log up to `cut`. */
struct shadow_anchor {
    uint64_t generation;
    uint32_t blocks;
    bool commits; /* otherwise it only makes the deletes durable */
    uint64_t cut;
};

/* A lookup that found a file by its name's hash alone. These are in a table, not in the log. */
struct shadow_lookup {
    uint32_t ino; /* 0 in a free slot */
    uint32_t parent;
    uint64_t digest;
};

#define SHADOW_LOOKUPS 32768

/* One store, which a kill cannot tear. */
static inline void shadow_lookup_clear(struct shadow_lookup *slot)
{
    slot->ino = 0;
}

struct shadow_record {
    enum shadow_kind kind;
    union {
        struct entry entry;
        uint32_t ino;
        struct shadow_piece piece; /* for SHADOW_CLEAN, only `ino` and `index` */
        struct shadow_cluster cluster;
        struct shadow_anchor anchor;
    };
};

struct shadow {
    struct shadow_header *header; /* NULL if the volume has no shadow */
    int fd;                       /* not owned */
    uint8_t *ring;

    bool logging;
    bool whole;            /* the log reaches back to the last commit */
    uint64_t end;          /* of what has been logged, published or not */
    uint64_t freed;        /* the ring takes no RAM before this */
    uint64_t changes_from; /* where the last commit's repetitions ended */
    uint64_t publications; /* ever */
    struct node node;      /* put off, since it often changes again at once; or no inode */

    /* A predecessor's, until they are taken over. These own their values. */
    struct map pieces;      /* by inode and index */
    struct map clusters;    /* by id */
    uint64_t inherited_end; /* of its areas; 0 if there was none */
};

/* ---- The file (file.c). These need no lock. ---- */

/* An empty one, as a descriptor; or a negative errno. */
int shadow_create(void);

/* Starts it afresh, or with `inheriting` as it is. Nothing is logged until shadow_begin(). */
int shadow_attach(struct shadow *shadow, int fd, bool inheriting);

/* From now on the file stays as a kill would leave it. */
void shadow_freeze(struct shadow *shadow);
void shadow_destroy(struct shadow *shadow);

/* How far the log in this file has been published. */
uint64_t shadow_published(int fd);

/* The table, as a predecessor left it. NULL without a shadow. */
struct shadow_lookup *shadow_lookups(const struct shadow *shadow);

/* ---- Areas (file.c) ---- */

/* Zeroed pages, in huge ones if `size` allows. `*at` is where records say that they begin. */
void *shadow_map(struct shadow *shadow, size_t size, size_t alignment, uint64_t *at);
void shadow_unmap(const struct shadow *shadow, void *area, size_t size, uint64_t at);

/* ---- Logging (log.c) ---- */

/* `committed` is where the journal ends; NULL goes on with a predecessor's log. */
void shadow_begin(struct shadow *shadow, const struct segment *committed);

void shadow_log(struct shadow *shadow, const struct shadow_record *record);
void shadow_log_entry(struct shadow *shadow, const struct entry *entry);
void shadow_log_node(struct shadow *shadow, const struct node *node);
void shadow_log_piece(struct shadow *shadow, enum shadow_kind kind,
                      const struct shadow_piece *piece);

/* The position after all that has been logged. */
uint64_t shadow_cut(struct shadow *shadow);

void shadow_publish(struct shadow *shadow);

/* A commit's cut has been followed by all that the journal leaves out. */
void shadow_note_repeated(struct shadow *shadow);

/* How much has been logged since then. */
uint64_t shadow_growth(const struct shadow *shadow);

/* A commit is on disk, so the log before its cut is not needed. */
void shadow_note_commit(struct shadow *shadow, uint64_t cut);

/* Gives back the RAM of that part: the first needs only the write lock, the second the lock too. */
uint64_t shadow_free_log(const struct shadow *shadow);
void shadow_note_freed(struct shadow *shadow, uint64_t position);

/* No successor may trust the devices to have what was written since the last commit. */
void shadow_abandon(struct shadow *shadow);

/* The same for one device, of which the anchor may not say so yet. */
void shadow_note_failed(struct shadow *shadow, unsigned device);

/* ---- Taking over (inherit.c), in this order ---- */

bool shadow_has_failed(const struct shadow *shadow, unsigned device);

struct shadow_range {
    uint64_t start;     /* the cut of the last commit */
    uint64_t journaled; /* the journal on disk has the log up to here; `start` if it has none */
};

/*
 * Finds the part of the log that follows this anchor, and the dirty pieces and staged clusters. It
 * frees all other areas. -ESTALE if the log does not go with the anchor, or -EBADMSG.
 */
int shadow_survey(struct shadow *shadow, const struct superblock *super,
                  const struct anchor *anchor, struct shadow_range *range);

/* The record at `*position`, which it moves on. False at the end. Names point into the log. */
bool shadow_read(const struct shadow *shadow, const struct superblock *super, uint64_t *position,
                 struct shadow_record *record);

/* Copies bytes out of a predecessor's area. */
void shadow_fetch(const struct shadow *shadow, uint64_t at, void *bytes, size_t size);

/* No record points to its areas any more. This publishes, and frees them. */
void shadow_end_inheritance(struct shadow *shadow);

#endif
