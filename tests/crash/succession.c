/*
 * Checking a takeover, and taking the model back to the kill. The model keeps the earlier instants,
 * so a later power cut is judged as if there had been no kill.
 */
#include <inttypes.h>
#include <string.h>
#include <sys/stat.h>

#include "inside.h"
#include "operations.h"
#include "ucfs_host.h"

/* ---- The kill ------------------------------------------------------------------------------ */

void note_kill(void *observer)
{
    struct world *world = observer;
    struct kill *kill = &world->kill;

    if (kill->happened)
        return;
    *kill = (struct kill){
        .happened = true,
        .shadow_whole = volume(world) && shadow_is_whole(volume(world)),
        .disks = volume(world) ? disks_in_service(volume(world)) : 0,
        .instant = world->model->instant_count - 1,
        .purge_count = world->model->purge_count,
        .departed = world->model->departing,
        .handle_count = world->handle_count,
    };
    memcpy(kill->handles, world->handles, sizeof(kill->handles));
}

static uint64_t nanoseconds(struct timespec time)
{
    return (uint64_t)time.tv_sec * SECOND + time.tv_nsec;
}

static uint64_t digest_inode(struct world *world, uint64_t ino)
{
    struct host_node node = {0};
    const struct ucfs_attr *attr = &node.attr;
    uint64_t digest = host_get(volume(world), ino, &node);
    const uint64_t fields[] = {
        attr->ino,
        attr->size,
        attr->mode,
        attr->nlink,
        attr->uid,
        attr->gid,
        attr->lost,
        node.pinned,
        nanoseconds(attr->atime),
        nanoseconds(attr->mtime),
        nanoseconds(attr->ctime),
    };

    for (size_t i = 0; i < COUNT_OF(fields); i++)
        digest = random_next(&(struct random){digest ^ fields[i]});
    return digest;
}

/* The model lacks some attributes, such as directories' times. */
static uint64_t digest_attributes(struct world *world)
{
    const struct tree *tree = &world->model->tree;
    uint64_t sum = ucfs_counter(volume(world), "objects") + digest_inode(world, UCFS_ROOT);

    for (size_t i = 0; i < tree->count; i++)
        sum += digest_inode(world, tree->files[i]->ino);
    for (size_t i = 0; i < world->handle_count; i++)
        sum += digest_inode(world, world->handles[i].ino);
    return sum;
}

void note_kill_between_calls(struct world *world)
{
    note_kill(world);
    world->kill.between_calls = true;
    world->kill.attributes = digest_attributes(world);
}

/* ---- The model ----------------------------------------------------------------------------- */

/* A copy of `file` with the content that a write has left in part. */
static const struct file *with_content(struct model *model, const struct file *file,
                                       struct bytes content)
{
    struct file *copy = model_alloc(model, sizeof(*copy));

    *copy = *file;
    copy->content.data = memcpy(model_alloc(model, content.size), content.data, content.size);
    copy->content.size = content.size;
    return copy;
}

/* Makes `instant` the last, and the tree what `found` has of it. */
static void return_to(struct model *model, struct instant *instant, const struct tree *found)
{
    model->instant_count = instant - model->instants + 1;
    model->tree.count = 0;
    for (size_t i = 0; i < instant->tree.count; i++) {
        const struct file **file = &instant->tree.files[i];
        const struct file *seen = tree_find_ino(found, (*file)->ino);

        if (seen && !bytes_equal((*file)->content, seen->content))
            *file = instant->after_write = with_content(model, *file, seen->content);
        if (seen)
            model->tree.files[model->tree.count++] = *file;
    }
}

static bool purged_since_kill(const struct world *world, const struct file *file)
{
    for (size_t i = world->kill.purge_count; i < world->model->purge_count; i++)
        if (world->model->purges[i].id == file->id)
            return true;
    return false;
}

/* Of the purges that the model has seen since the kill, only those stand that came before it. */
static void settle_purges(struct world *world)
{
    struct model *model = world->model;
    const struct tree *before = &model->instants[world->kill.instant].tree;
    struct tree purged = {0};

    for (size_t i = 0; i < before->count && !world->troubled; i++) {
        const struct file *file = before->files[i];

        if (purged_since_kill(world, file) && !tree_has(&model->tree, file) &&
            !tree_find(&model->tree, file->parent, file->name))
            purged.files[purged.count++] = file;
    }
    model->purge_count = world->kill.purge_count;
    for (size_t i = 0; i < purged.count; i++)
        model_purge(model, purged.files[i], world->machine->now);
}

/* ---- Unlinked files ------------------------------------------------------------------------ */

/* The state, other than that at the kill, in which the call under way may have left it; or NULL. */
static const struct file *changed_by_call(struct world *world, const struct file *found)
{
    struct model *model = world->model;
    const struct file *after = current(world, found->ino);

    if (!after)
        return NULL;
    for (size_t i = world->kill.instant + 1; i < model->instant_count; i++)
        if (model->instants[i].after_write == after &&
            is_partly_written(&model->instants[i], found->content))
            after = with_content(model, after, found->content);
    return file_difference(after, found) ? NULL : after;
}

/* Returns the state that it is in. */
static const struct file *check_unlinked(struct world *world, const struct handle *handle)
{
    const struct file *file =
        handle->unlinked
            ?: tree_find_ino(&world->model->instants[world->kill.instant].tree, handle->ino);
    struct ucfs_attr attr;

    if (ucfs_stat(volume(world), handle->ino, &attr) ||
        (!world->troubled && (attr.nlink || attr.lost)))
        violated(world, "unlinked inode %" PRIu64 " is lost, or has a link", handle->ino);

    const struct file *found =
        attr.lost ? NULL : survey_inode(world, &attr, file->parent, file->name);
    const char *problem = found ? file_difference(file, found) : NULL;
    if (!problem || (S_ISDIR(file->mode) && world->troubled))
        return file;
    file = changed_by_call(world, found);
    if (!file)
        violated(world, "unlinked inode %" PRIu64 " %s", handle->ino, problem);
    return file;
}

static void check_handles(struct world *world, const struct tree *found)
{
    struct kill *kill = &world->kill;
    bool any = false;

    for (struct handle *handle = kill->handles; handle < kill->handles + kill->handle_count;
         handle++) {
        handle->unlinked = tree_find_ino(found, handle->ino) ? NULL : check_unlinked(world, handle);
        any |= handle->unlinked != NULL;
    }
    memcpy(world->handles, kill->handles, sizeof(world->handles));
    world->handle_count = kill->handle_count;
    world->tally->takeovers_unlinked += any;
}

/* ---- The takeover -------------------------------------------------------------------------- */

static void resume(struct world *world)
{
    const struct kill *kill = &world->kill;

    for (size_t i = 0; i < kill->handle_count; i++)
        host_inherit(volume(world), kill->handles[i].ino, 1);
    if (host_resume(volume(world), &world->machine->error))
        violated(world, "the volume does not resume: %s", world->machine->error.message);
    if (kill->between_calls && !world->troubled && digest_attributes(world) != kill->attributes)
        violated(world, "the takeover has changed some attribute");
    if (disks_in_service(volume(world)) > kill->disks)
        violated(world, "a disk that had failed is trusted again");
    if (count_departures(world) && !world->troubled)
        violated(world, "the takeover has lost objects");
}

/* Returns the instant that the volume is at. */
static struct instant *check_tree(struct world *world, struct tree *found)
{
    struct model *model = world->model;
    const struct tree *departed = &world->kill.departed;
    struct verdict verdict = {0};

    model_turn_arena(model);
    survey(world, found);
    model_turn_arena_back(model);
    if (!model_allows_since(model, world->kill.instant, found, world->troubled, &verdict))
        violated(world, "the tree that was taken over is not as it was left: %s",
                 verdict.objection);
    for (size_t i = 0; i < departed->count; i++)
        if (tree_find_ino(found, departed->files[i]->ino))
            violated(world, "inode %" PRIu64 " had gone, and has come back",
                     departed->files[i]->ino);
    narrate(world, "took over %zu files, %zu missing", found->count, verdict.files_missing);
    world->tally->files_checked += found->count;
    world->tally->takeovers_mid_write += verdict.mid_write;
    return &model->instants[model->instant_count - 1 - verdict.instants_lost];
}

void succeed(struct world *world)
{
    struct tree found;

    count_takeover(volume(world), world->tally);
    world->tally->takeovers_mid_call += !world->kill.between_calls;
    resume(world);

    struct instant *instant = check_tree(world, &found);
    check_handles(world, &found);
    return_to(world->model, instant, &found);
    settle_purges(world);
    record(world);
    world->departures = count_departures(world);
}
