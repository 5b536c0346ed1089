#include "base/name_queue.h"

static size_t size_for(const char *text)
{
    return sizeof(struct queued_name) + strlen(text) + 1;
}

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
    struct queued_name *name = must_alloc(size_for(text));

    name->ino = ino;
    name->parent = parent;
    name->since = since;
    memcpy(name->text, text, strlen(text) + 1);
    free(name_queue_take(queue, ino));
    list_init(&name->link);
    list_append(&queue->order, &name->link);
    queue->queued_bytes += size_for(name->text);
    map_set(&queue->by_ino, ino, name);
}

static void dequeue(struct name_queue *queue, struct queued_name *name)
{
    queue->queued_bytes -= list_empty(&name->link) ? 0 : size_for(name->text);
    list_remove(&name->link);
}

void name_queue_skip(struct name_queue *queue, uint32_t ino)
{
    dequeue(queue, map_get(&queue->by_ino, ino));
}

struct queued_name *name_queue_take(struct name_queue *queue, uint32_t ino)
{
    struct queued_name *name = map_get(&queue->by_ino, ino);

    if (name) {
        dequeue(queue, name);
        map_remove(&queue->by_ino, ino);
    }
    return name;
}
