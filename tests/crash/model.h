/*
 * The reference model: the tree as it should be, and every instant that a crash may go back to.
 * It knows nothing of the library. A struct file never changes once it is in a tree, so instants
 * share what they have in common.
 */
#ifndef UCFS_TESTS_MODEL_H
#define UCFS_TESTS_MODEL_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <time.h>

#define FILES_MAX 200
#define INSTANTS_MAX 1024
#define PURGES_MAX (FILES_MAX + INSTANTS_MAX) /* every file that there can have been */
#define XATTRS 2

struct bytes {
    const uint8_t *data; /* NULL for an attribute that is not set */
    size_t size;
};

struct file {
    uint64_t id; /* the model's own, and never used again, unlike an inode number */
    uint64_t ino, parent;
    const char *name;
    uint32_t mode, uid, gid;
    struct timespec mtime; /* not modelled for directories */
    struct bytes content;  /* or a link's target */
    struct bytes xattrs[XATTRS];
    bool pinned;
    bool mirrored; /* pinned, and has had the time to get its second copies */
};

/* Everything but the root. */
struct tree {
    const struct file *files[FILES_MAX];
    size_t count;
};

struct instant {
    struct tree tree;
    int64_t began;
    /* If a write led to this instant, a crash may also leave it done only up to some byte. */
    const struct file *before_write, *after_write;
    size_t write_offset;
};

/* A file that a crash must soon not bring back, under any name. */
struct purge {
    uint64_t id;
    int64_t time;
};

/* Memory that is given back all at once. */
struct arena {
    uint8_t *base;
    size_t used;
};

struct model {
    struct tree tree; /* as it is now */
    /* Evicted or lost during this operation, whether before or after its own change. */
    struct tree departing;
    struct instant instants[INSTANTS_MAX];
    size_t instant_count;
    size_t oldest; /* the earliest instant that a crash may still go back to */
    struct purge purges[PURGES_MAX];
    size_t purge_count;
    size_t durable_purges;   /* so many of them may no longer be undone by a crash */
    const bool *copy_missed; /* the machine's: from then on no second copy is certain */
    uint64_t last_id;
    struct arena arena, former_arena;
};

struct model *model_new(void);
void model_free(struct model *model);

/* The memory lasts until the second model_turn_arena() from now. */
void *model_alloc(struct model *model, size_t size);
const char *model_string(struct model *model, const char *string);
void model_turn_arena(struct model *model);

/* Undoes that. What was allocated in between lasts until the next turn. */
void model_turn_arena_back(struct model *model);

/* Forgets all history, and starts again from `tree`, which is on disk. */
void model_restart(struct model *model, const struct tree *tree);

/* It needs a model_restart() soon. */
bool model_nearly_full(const struct model *model);

const struct file *tree_find(const struct tree *tree, uint64_t parent, const char *name);
const struct file *tree_find_ino(const struct tree *tree, uint64_t ino);
bool tree_has(const struct tree *tree, const struct file *file); /* in any state */

void model_add(struct model *model, const struct file *file);
void model_remove(struct model *model, const struct file *file);
/* As model_remove(), but instants still include it until model_end_operation(). */
void model_depart(struct model *model, const struct file *file);
/*
 * `file` has been deleted or evicted, and is out of the tree. It must stay gone, and so must every
 * file that once had its name and no longer exists.
 */
void model_purge(struct model *model, const struct file *file, int64_t now);
/* Replaces `file`, if it is in the tree, by a copy that may be changed until model_record(). */
struct file *model_edit(struct model *model, const struct file *file);

/* Makes the tree as it is now an instant. */
struct instant *model_record(struct model *model, int64_t now);

void model_end_operation(struct model *model, int64_t now);

/* What was changed, or purged, at `time` or before must now survive a crash. */
void model_changes_durable(struct model *model, int64_t time);
void model_purges_durable(struct model *model, int64_t time);

struct verdict {
    size_t instants_lost; /* how far back the crash went */
    size_t files_missing; /* from that instant */
    bool mid_write;
    char objection[512]; /* if there is no such instant: what is wrong with the closest */
};

/*
 * Is `found` a tree that the promise allows after a crash? With `device_lost`, files that are
 * kept in one copy may be missing too.
 */
bool model_allows(const struct model *model, const struct tree *found, bool device_lost,
                  struct verdict *verdict);

/* The same for a takeover, which may go back no further than the instant `first`. */
bool model_allows_since(const struct model *model, size_t first, const struct tree *found,
                        bool device_lost, struct verdict *verdict);

/* What is wrong with `found` as this state of a file, or NULL. */
const char *file_difference(const struct file *file, const struct file *found);

/* Is `found` what a short write would have left: new bytes up to some point, then the old? */
bool is_partly_written(const struct instant *instant, struct bytes found);

bool bytes_equal(struct bytes a, struct bytes b);

bool file_is_evictable(const struct file *file);

/* Is it kept in one copy, so that a single failure may take it? */
bool file_is_losable(const struct model *model, const struct file *file);

#endif
