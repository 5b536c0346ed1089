/* The crash promise, as a test of a recovered tree against the model's history. */
#include <inttypes.h>
#include <stdio.h>
#include <string.h>
#include <sys/stat.h>

#include "model.h"

struct comparison {
    const struct model *model;
    size_t first; /* the earliest instant that is allowed */
    const struct tree *found;
    bool device_lost;
    bool thorough; /* count every difference, to find the closest instant */
    size_t differences;
    struct verdict verdict;
};

static bool durably_purged(const struct model *model, const struct file *file)
{
    for (size_t i = 0; i < model->durable_purges; i++)
        if (model->purges[i].id == file->id)
            return true;
    return false;
}

bool is_partly_written(const struct instant *instant, struct bytes found)
{
    struct bytes before = instant->before_write->content, after = instant->after_write->content;
    size_t done = 0;

    if (found.size < before.size || found.size > after.size)
        return false;
    while (done < found.size && found.data[done] == after.data[done])
        done++;
    if (done <= instant->write_offset)
        return false;
    if (found.size > before.size)
        return done == found.size;
    return memcmp(found.data + done, before.data + done, found.size - done) == 0;
}

static const char *attribute_difference(const struct file *file, const struct file *found)
{
    if (file->parent != found->parent || strcmp(file->name, found->name) != 0)
        return "has the wrong name";
    if (file->mode != found->mode || file->uid != found->uid || file->gid != found->gid)
        return "has the wrong mode or owner";
    if (!S_ISDIR(file->mode) &&
        (file->mtime.tv_sec != found->mtime.tv_sec || file->mtime.tv_nsec != found->mtime.tv_nsec))
        return "has the wrong mtime";
    if (file->pinned != found->pinned)
        return "has the wrong pin";
    return NULL;
}

static bool xattrs_equal(const struct file *file, const struct file *found)
{
    for (size_t i = 0; i < XATTRS; i++)
        if (!file->xattrs[i].data != !found->xattrs[i].data ||
            !bytes_equal(file->xattrs[i], found->xattrs[i]))
            return false;
    return true;
}

const char *file_difference(const struct file *file, const struct file *found)
{
    if (!xattrs_equal(file, found))
        return "has a wrong xattr";
    return bytes_equal(file->content, found->content) ? attribute_difference(file, found)
                                                      : "has the wrong content";
}

/* A directory outlives its record, so where a file would go it loses all its xattrs instead. */
static bool xattrs_are_allowed(const struct comparison *comparison, const struct file *file,
                               const struct file *found)
{
    return xattrs_equal(file, found) ||
           (xattrs_equal(&(struct file){0}, found) && S_ISDIR(file->mode) &&
            comparison->device_lost && *comparison->model->copy_missed);
}

static const char *difference(struct comparison *comparison, const struct instant *instant,
                              const struct file *file, const struct file *found)
{
    if (!found) {
        comparison->verdict.files_missing++;
        if (comparison->device_lost && file_is_losable(comparison->model, file))
            return NULL;
        return tree_has(&comparison->model->tree, file) ? "is missing" : NULL;
    }

    const char *problem = attribute_difference(file, found);
    if (problem)
        return problem;
    if (!xattrs_are_allowed(comparison, file, found))
        return "has a wrong xattr";
    if (durably_purged(comparison->model, file))
        return "was deleted, and has come back";
    if (bytes_equal(file->content, found->content))
        return NULL;

    bool durable = instant == &comparison->model->instants[comparison->first];
    if (file == instant->after_write && !durable && is_partly_written(instant, found->content)) {
        comparison->verdict.mid_write = true;
        return NULL;
    }
    return file->content.size == found->content.size ? "has wrong bytes" : "has the wrong size";
}

/* Returns whether to go on comparing. */
static bool object(struct comparison *comparison, const struct file *file, const char *problem)
{
    if (comparison->differences++ == 0 && comparison->thorough)
        snprintf(comparison->verdict.objection, sizeof(comparison->verdict.objection),
                 "inode %" PRIu64 " (%.60s) %s", file->ino, file->name, problem);
    return comparison->thorough;
}

static void compare(struct comparison *comparison, const struct instant *instant)
{
    const struct tree *found = comparison->found;

    for (size_t i = 0; i < found->count; i++)
        if (!tree_find_ino(&instant->tree, found->files[i]->ino) &&
            !object(comparison, found->files[i], "should not exist"))
            return;
    for (size_t i = 0; i < instant->tree.count; i++) {
        const struct file *file = instant->tree.files[i];
        const char *problem =
            difference(comparison, instant, file, tree_find_ino(found, file->ino));

        if (problem && !object(comparison, file, problem))
            return;
    }
}

/* Finds the allowed instant that differs least, and returns by how many files. */
static size_t find_closest(const struct comparison *blank, struct verdict *verdict)
{
    const struct model *model = blank->model;
    size_t fewest = SIZE_MAX;

    for (size_t i = model->instant_count; fewest && i-- > blank->first;) {
        struct comparison comparison = *blank;

        compare(&comparison, &model->instants[i]);
        if (comparison.differences < fewest) {
            fewest = comparison.differences;
            *verdict = comparison.verdict;
            verdict->instants_lost = model->instant_count - 1 - i;
        }
    }
    return fewest;
}

bool model_allows_since(const struct model *model, size_t first, const struct tree *found,
                        bool device_lost, struct verdict *verdict)
{
    struct comparison blank = {
        .model = model, .first = first, .found = found, .device_lost = device_lost};

    if (find_closest(&blank, verdict) == 0)
        return true;
    blank.thorough = true;
    find_closest(&blank, verdict);
    return false;
}

bool model_allows(const struct model *model, const struct tree *found, bool device_lost,
                  struct verdict *verdict)
{
    return model_allows_since(model, model->oldest, found, device_lost, verdict);
}
