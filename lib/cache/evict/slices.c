/* A download goes as a whole, as it would if it were one file. That also frees long runs. */
#include "cache/evict/private.h"

#define MISSING_MAX 16    /* slices in a row, after which there are taken to be no more */
#define CAPACITY_SHARE 16 /* that may go at once: the rest of a huge download may yet be wanted */

static void evict_onwards(struct eviction *eviction, struct slice slice, bool forward,
                          uint64_t *budget)
{
    struct slice_file file;

    for (unsigned missing = 0; missing < MISSING_MAX && *budget && slice_step(&slice, forward);) {
        env_yield(eviction->env);
        missing++;
        if (!slice_find(eviction->urls, &slice, &file))
            continue;
        if (marks_show_demand(index_marks(eviction->index, file.node.ino)) ||
            !evict_is_allowed(eviction, &file.node))
            continue;
        missing = 0;
        *budget = excess(*budget, MAX(file.node.size, eviction->env->piece_bytes));
        evict_node(eviction, &file.node, file.parent, file.name, FOR_ROOM);
    }
}

void evict_other_slices(struct eviction *eviction, const struct slice *slice, uint64_t size)
{
    uint64_t budget = eviction->accounting->capacity / CAPACITY_SHARE;

    if (size >= slice->length) /* a shorter one is the last */
        evict_onwards(eviction, *slice, true, &budget);
    evict_onwards(eviction, *slice, false, &budget);
}
