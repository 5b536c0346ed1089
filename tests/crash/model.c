#include "model.h"

#include <string.h>
#include <sys/stat.h>

#include "must.h"

#define ARENA_BYTES ((size_t)24 << 20)

struct model *model_new(void)
{
    struct model *model = calloc(1, sizeof(*model));

    MUST(model);
    model->arena.base = malloc(ARENA_BYTES);
    model->former_arena.base = malloc(ARENA_BYTES);
    MUST(model->arena.base && model->former_arena.base);
    return model;
}

void model_free(struct model *model)
{
    free(model->arena.base);
    free(model->former_arena.base);
    free(model);
}

void *model_alloc(struct model *model, size_t size)
{
    void *memory = model->arena.base + model->arena.used;

    model->arena.used += (size + 15) / 16 * 16;
    MUST(model->arena.used <= ARENA_BYTES);
    return memory;
}

const char *model_string(struct model *model, const char *string)
{
    size_t size = strlen(string) + 1;

    return memcpy(model_alloc(model, size), string, size);
}

void model_turn_arena(struct model *model)
{
    struct arena fresh = {.base = model->former_arena.base};

    model->former_arena = model->arena;
    model->arena = fresh;
}

void model_turn_arena_back(struct model *model)
{
    struct arena former = model->former_arena;

    model->former_arena = model->arena;
    model->arena = former;
}

void model_restart(struct model *model, const struct tree *tree)
{
    model->tree = *tree;
    model->departing.count = 0;
    model->instant_count = model->oldest = 0;
    model->purge_count = model->durable_purges = 0;
    model_record(model, 0);
}

bool model_nearly_full(const struct model *model)
{
    return model->instant_count > INSTANTS_MAX - 32 || model->arena.used > ARENA_BYTES / 4 * 3;
}

const struct file *tree_find(const struct tree *tree, uint64_t parent, const char *name)
{
    for (size_t i = 0; i < tree->count; i++)
        if (tree->files[i]->parent == parent && strcmp(tree->files[i]->name, name) == 0)
            return tree->files[i];
    return NULL;
}

const struct file *tree_find_ino(const struct tree *tree, uint64_t ino)
{
    for (size_t i = 0; i < tree->count; i++)
        if (tree->files[i]->ino == ino)
            return tree->files[i];
    return NULL;
}

bool tree_has(const struct tree *tree, const struct file *file)
{
    for (size_t i = 0; i < tree->count; i++)
        if (tree->files[i]->id == file->id)
            return true;
    return false;
}

void model_add(struct model *model, const struct file *file)
{
    struct file *copy = model_alloc(model, sizeof(*copy));

    *copy = *file;
    copy->id = ++model->last_id;
    MUST(model->tree.count < FILES_MAX);
    model->tree.files[model->tree.count++] = copy;
}

static const struct file **slot_of(struct tree *tree, const struct file *file)
{
    for (size_t i = 0; i < tree->count; i++)
        if (tree->files[i]->id == file->id)
            return &tree->files[i];
    return NULL;
}

void model_remove(struct model *model, const struct file *file)
{
    const struct file **slot = slot_of(&model->tree, file);

    MUST(slot);
    *slot = model->tree.files[--model->tree.count];
}

void model_depart(struct model *model, const struct file *file)
{
    model_remove(model, file);
    model->departing.files[model->departing.count++] = file;
}

static void add_purge(struct model *model, const struct file *file, int64_t now)
{
    for (size_t i = 0; i < model->purge_count; i++)
        if (model->purges[i].id == file->id)
            return;
    MUST(model->purge_count < PURGES_MAX);
    model->purges[model->purge_count++] = (struct purge){.id = file->id, .time = now};
}

void model_purge(struct model *model, const struct file *file, int64_t now)
{
    add_purge(model, file, now);
    for (size_t i = model->oldest; i < model->instant_count; i++) {
        const struct file *earlier = tree_find(&model->instants[i].tree, file->parent, file->name);

        if (earlier && !S_ISDIR(earlier->mode) && !tree_has(&model->tree, earlier))
            add_purge(model, earlier, now);
    }
}

struct file *model_edit(struct model *model, const struct file *file)
{
    const struct file **slot = slot_of(&model->tree, file);
    struct file *copy = model_alloc(model, sizeof(*copy));

    *copy = *file;
    if (!slot)
        slot = slot_of(&model->departing, file);
    if (slot)
        *slot = copy;
    return copy;
}

struct instant *model_record(struct model *model, int64_t now)
{
    MUST(model->instant_count < INSTANTS_MAX);
    struct instant *instant = &model->instants[model->instant_count++];

    *instant = (struct instant){.tree = model->tree, .began = now};
    for (size_t i = 0; i < model->departing.count; i++)
        if (!tree_find_ino(&model->tree, model->departing.files[i]->ino))
            instant->tree.files[instant->tree.count++] = model->departing.files[i];
    return instant;
}

void model_end_operation(struct model *model, int64_t now)
{
    if (!model->departing.count)
        return;
    model->departing.count = 0;
    model_record(model, now);
}

void model_changes_durable(struct model *model, int64_t time)
{
    while (model->oldest + 1 < model->instant_count &&
           model->instants[model->oldest + 1].began <= time)
        model->oldest++;
}

void model_purges_durable(struct model *model, int64_t time)
{
    while (model->durable_purges < model->purge_count &&
           model->purges[model->durable_purges].time <= time)
        model->durable_purges++;
}

bool bytes_equal(struct bytes a, struct bytes b)
{
    return a.size == b.size && (!a.size || memcmp(a.data, b.data, a.size) == 0);
}

bool file_is_evictable(const struct file *file)
{
    return S_ISREG(file->mode) && !file->pinned;
}

bool file_is_losable(const struct model *model, const struct file *file)
{
    return !S_ISDIR(file->mode) && (!file->mirrored || *model->copy_missed);
}
