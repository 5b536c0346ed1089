/* Names that are kept for some inodes, one for each: found by inode, and queued oldest first. */
#ifndef UCFS_BASE_NAME_QUEUE_H
#define UCFS_BASE_NAME_QUEUE_H

#include "base/list.h"
#include "base/map.h"

struct queued_name {
    struct list link;
    uint32_t ino, parent;
    int64_t since; /* as the caller gave it */
    char text[];
};

struct name_queue {
    struct map by_ino; /* owns them */
    struct list order;
};

void name_queue_init(struct name_queue *queue);
void name_queue_destroy(struct name_queue *queue);

/* Copies the name, in place of any that the inode has. */
void name_queue_add(struct name_queue *queue, uint32_t ino, uint32_t parent, const char *text,
                    int64_t since);

/* These two may give NULL. */
static inline const struct queued_name *name_queue_find(const struct name_queue *queue,
                                                        uint32_t ino)
{
    return map_get(&queue->by_ino, ino);
}

static inline const struct queued_name *name_queue_oldest(const struct name_queue *queue)
{
    return list_first(struct queued_name, &queue->order, link);
}

/* Removes it. The caller frees the result, which may be NULL. */
struct queued_name *name_queue_take(struct name_queue *queue, uint32_t ino);

#endif
