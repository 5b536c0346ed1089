#include "store/catalog/namelist.h"

#define RUN_NAMES 128

/* The run that `key` belongs in. There must be one. */
static struct name_run *run_for(const struct namelist *list, uint64_t key)
{
    size_t at = vector_search(&list->runs, floor, key);
    bool is_floor = at < list->runs.count && list->runs.items[at].floor == key;

    return &list->runs.items[is_floor ? at : excess(at, 1)];
}

static bool has_key_at(const struct name_run *run, size_t at, uint64_t key)
{
    return at < run->names.count && run->names.items[at].key == key;
}

static void split_run(struct namelist *list, size_t index)
{
    size_t from = RUN_NAMES / 2;
    struct name_run *next = vector_insert(&list->runs, index + 1);
    struct name_run *run = next - 1;

    *next = (struct name_run){.floor = run->names.items[from].key};
    for (size_t at = from; at < run->names.count; at++)
        *vector_push(&next->names) = run->names.items[at];
    run->names.count = from;
    vector_shrink(&run->names);
}

static void drop_if_empty(struct namelist *list, struct name_run *run)
{
    if (run->names.count)
        return;
    vector_free(&run->names);
    vector_erase(&list->runs, run - list->runs.items, 1);
}

void namelist_add(struct namelist *list, struct recent_name name)
{
    if (!list->runs.count)
        *vector_push(&list->runs) = (struct name_run){0};

    struct name_run *run = run_for(list, name.key);
    size_t at = vector_search(&run->names, key, name.key);

    if (has_key_at(run, at, name.key))
        free(run->names.items[at].text);
    else
        vector_insert(&run->names, at);
    run->names.items[at] = name;
    run->floor = MIN(run->floor, name.key);
    if (run->names.count == RUN_NAMES)
        split_run(list, run - list->runs.items);
}

void namelist_remove(struct namelist *list, uint64_t key)
{
    if (!list->runs.count)
        return;

    struct name_run *run = run_for(list, key);
    size_t at = vector_search(&run->names, key, key);

    if (!has_key_at(run, at, key))
        return;
    free(run->names.items[at].text);
    vector_erase(&run->names, at, 1);
    drop_if_empty(list, run);
}

const struct recent_name *namelist_from(const struct namelist *list, uint64_t key)
{
    if (!list->runs.count)
        return NULL;

    const struct name_run *run = run_for(list, key);
    size_t at = vector_search(&run->names, key, key);

    if (at < run->names.count)
        return &run->names.items[at];
    return ++run < list->runs.items + list->runs.count ? run->names.items : NULL;
}

bool namelist_prune(struct namelist *list, uint64_t block, uint64_t *cursor)
{
    const struct recent_name *first = namelist_from(list, *cursor);

    if (!first)
        return false;

    struct name_run *run = run_for(list, first->key);
    size_t kept = 0;

    *cursor = run->names.items[run->names.count - 1].key + 1;
    for (size_t at = 0; at < run->names.count; at++) {
        if (run->names.items[at].block > block)
            run->names.items[kept++] = run->names.items[at];
        else
            free(run->names.items[at].text);
    }
    run->names.count = kept;
    vector_shrink(&run->names);
    drop_if_empty(list, run);
    return true;
}

void namelist_destroy(struct namelist *list)
{
    for (size_t index = 0; index < list->runs.count; index++) {
        struct name_run *run = &list->runs.items[index];

        for (size_t at = 0; at < run->names.count; at++)
            free(run->names.items[at].text);
        vector_free(&run->names);
    }
    vector_free(&list->runs);
}
