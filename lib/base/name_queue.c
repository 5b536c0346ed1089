#include "base/name_queue.h"

void name_queue_init(struct name_queue *queue)
{
    list_init(&queue->order);
}

void name_queue_destroy(struct name_queue *queue)
{
    map_free_values(&queue->by_ino);
}

void name_queue_add(struct name_queue *queue, uint32_t ino, uint32_t parent, const char *text,
                    int64_t since)
{
    struct queued_name *name = must_alloc(sizeof(*name) + strlen(text) + 1);

    name->ino = ino;
    name->parent = parent;
    name->since = since;
    memcpy(name->text, text, strlen(text) + 1);
    free(name_queue_take(queue, ino));
    list_init(&name->link);
    list_append(&queue->order, &name->link);
    map_set(&queue->by_ino, ino, name);
}

struct queued_name *name_queue_take(struct name_queue *queue, uint32_t ino)
{
    struct queued_name *name = map_get(&queue->by_ino, ino);

    if (name) {
        list_remove(&name->link);
        map_remove(&queue->by_ino, ino);
    }
    return name;
}
