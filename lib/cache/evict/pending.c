/* Evicting one node, which may mean waiting for the kernel to let go of it. */
#include "cache/evict/private.h"

/* The kernel queues its FORGET before a notice returns, so this need only cover reading it. */
#define FORGET_TIME (5 * MILLISECOND)
#define NAMED_AGAIN_TIME (10 * SECOND)

struct pending_eviction {
    struct list link; /* on neither list once it is overdue */
    uint32_t ino, parent;
    uint64_t bytes;
    int64_t since; /* it was asked for, or delivered; steady time */
    enum eviction_cause cause;
    bool delivered;
};

void eviction_init(struct eviction *eviction)
{
    list_init(&eviction->asked);
    list_init(&eviction->delivered);
    name_queue_init(&eviction->named_again);
}

void eviction_destroy(struct eviction *eviction)
{
    map_free_values(&eviction->pending);
    name_queue_destroy(&eviction->named_again);
    map_free_values(&eviction->apache.trees);
}

static void end_busy(struct eviction *eviction, uint32_t ino)
{
    struct node node;

    free(name_queue_take(&eviction->named_again, ino));
    if (!tree_busy_reasons(eviction->tree, ino))
        return;
    tree_set_busy(eviction->tree, ino, BUSY_REFERENCED, false);
    index_get(eviction->index, ino, &node);
    eviction->apache.released += S_ISDIR(node.mode); /* the sweep has passed it over */
}

static void stop_expecting(struct eviction *eviction, struct pending_eviction *pending)
{
    eviction->pending_bytes -= list_empty(&pending->link) ? 0 : pending->bytes;
    list_remove(&pending->link);
}

static void expect(struct eviction *eviction, struct pending_eviction *pending)
{
    stop_expecting(eviction, pending);
    pending->since = env_steady_time(eviction->env);
    list_append(pending->delivered ? &eviction->delivered : &eviction->asked, &pending->link);
    eviction->pending_bytes += pending->bytes;
}

static void drop_overdue(struct eviction *eviction, struct list *list, int64_t patience)
{
    list_for_each (struct pending_eviction, pending, list, link) {
        if (env_steady_time(eviction->env) - pending->since < patience)
            break;
        stop_expecting(eviction, pending);
    }
}

uint64_t evict_pending_bytes(struct eviction *eviction)
{
    drop_overdue(eviction, &eviction->asked, PENDING_TIME);
    drop_overdue(eviction, &eviction->delivered, FORGET_TIME);
    for (const struct queued_name *name; (name = name_queue_oldest(&eviction->named_again));) {
        if (env_steady_time(eviction->env) - name->since < NAMED_AGAIN_TIME)
            break;
        end_busy(eviction, name->ino);
    }
    return eviction->pending_bytes;
}

void evict_cancel(struct eviction *eviction, uint32_t ino)
{
    struct pending_eviction *pending = map_get(&eviction->pending, ino);

    if (!pending)
        return;
    stop_expecting(eviction, pending);
    map_remove(&eviction->pending, ino);
    free(pending);
}

static bool cannot_be_asked_for(const struct eviction *eviction, uint32_t ino)
{
    return !eviction->env->hooks.reclaim && index_refs(eviction->index, ino);
}

bool evict_is_allowed(const struct eviction *eviction, const struct node *node)
{
    bool bare_directory = S_ISDIR(node->mode) && !node->children && !node->head.count;

    return (S_ISREG(node->mode) || bare_directory) && !(node->flags & NODE_PINNED) &&
           !dirty_find(eviction->dirty, node->ino) &&
           !index_is_unlinked(eviction->index, node->ino) &&
           !tree_busy_reasons(eviction->tree, node->ino) &&
           !cannot_be_asked_for(eviction, node->ino);
}

void evict_note_refused(struct eviction *eviction, uint32_t ino)
{
    if (dirty_find(eviction->dirty, ino))
        tree_set_busy(eviction->tree, ino, BUSY_DIRTY, true);
    if (cannot_be_asked_for(eviction, ino))
        tree_set_busy(eviction->tree, ino, BUSY_REFERENCED, true);
}

static void evict(struct eviction *eviction, struct node *node, uint32_t parent)
{
    if (S_ISDIR(node->mode)) {
        tree_unlink(eviction->tree, node, parent, false);
        eviction->env->counters.directories_reclaimed++;
        return;
    }
    if (!marks_show_demand(index_marks(eviction->index, node->ino)))
        eviction->steps_since_cold = 0;
    eviction->fruitless = 0;
    eviction->backoff = 0;
    /* Urgent: whoever purges the file now finds nothing to delete, and it must not come back. */
    tree_unlink(eviction->tree, node, parent, true);
    eviction->env->counters.evictions++;
}

void evict_note_delivered(struct eviction *eviction, uint32_t ino)
{
    struct pending_eviction *pending = map_get(&eviction->pending, ino);

    if (!pending || pending->delivered)
        return;
    pending->delivered = true;
    expect(eviction, pending);
}

/* However late a notice is, its answer counts. But a file that long outlasts it was in use. */
static bool still_holds(const struct eviction *eviction, const struct pending_eviction *pending)
{
    if (pending->cause == FOR_REFERENCES ||
        (pending->delivered && env_steady_time(eviction->env) - pending->since >= PENDING_TIME))
        return false;
    if (!list_empty(&pending->link))
        return true;

    /* Others may have gone in its place. */
    struct space space = space_measure(eviction->accounting);
    return pending->cause == FOR_LIFETIME || space.used > space.evict_above ||
           space_is_short(&space);
}

void evict_note_forgotten(struct eviction *eviction, uint32_t ino)
{
    const struct pending_eviction *pending = map_get(&eviction->pending, ino);
    struct node node;

    end_busy(eviction, ino);
    if (pending && still_holds(eviction, pending) && index_get(eviction->index, ino, &node) &&
        evict_is_allowed(eviction, &node))
        evict(eviction, &node, pending->parent);
    evict_cancel(eviction, ino);
}

void evict_note_named(struct eviction *eviction, uint32_t ino, uint32_t parent, const char *name)
{
    evict_cancel(eviction, ino);
    if (eviction->env->hooks.reclaim && tree_busy_reasons(eviction->tree, ino) & BUSY_REFERENCED)
        name_queue_add(&eviction->named_again, ino, parent, name, env_steady_time(eviction->env));
}

void evict_ask_again(struct eviction *eviction)
{
    struct node node;

    if (eviction->env->config.full != FULL_EVICT)
        return;
    for (const struct queued_name *oldest; (oldest = name_queue_oldest(&eviction->named_again));) {
        struct queued_name *name = name_queue_take(&eviction->named_again, oldest->ino);

        end_busy(eviction, name->ino);
        if (index_get(eviction->index, name->ino, &node) && evict_is_allowed(eviction, &node))
            evict_node(eviction, &node, name->parent, name->text, FOR_REFERENCES);
        free(name);
    }
}

void evict_node(struct eviction *eviction, struct node *node, uint32_t parent, const char *name,
                enum eviction_cause cause)
{
    if (!index_refs(eviction->index, node->ino)) {
        evict(eviction, node, parent);
        return;
    }

    struct pending_eviction *pending = must_alloc(sizeof(*pending));
    pending->ino = node->ino;
    pending->parent = parent;
    pending->cause = cause;
    pending->bytes =
        (node->head.count ? node->head.places[0].length : NODE_ENTRY_BYTES) +
        (uint64_t)index_piece_count(eviction->index, node->ino) * eviction->env->piece_bytes;
    list_init(&pending->link);
    expect(eviction, pending);
    map_set(&eviction->pending, node->ino, pending);
    tree_set_busy(eviction->tree, node->ino, BUSY_REFERENCED, true);
    eviction->env->hooks.reclaim(eviction->env->hooks.context, parent, name);
}
