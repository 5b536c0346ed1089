/* The mix of operations, and the two that make changes durable. */
#include "operations.h"

void do_sync(struct world *world)
{
    const struct tree *tree = &world->model->tree;

    narrate(world, "sync");
    int err = ucfs_sync(volume(world));
    if (err == -ENOSPC)
        violated(world, "changes were accepted that there is no room to commit");
    if (!settle(world, "sync", err) || world->machine->power.off)
        return;
    /* A volume that has run out of space may have none for second copies. */
    if (world->evicts && !disks_troubled(world))
        for (size_t i = 0; i < tree->count; i++)
            if (tree->files[i]->pinned)
                edit(world, tree->files[i])->mirrored = true;
    model_end_operation(world->model, world->machine->now);
    record(world);
    model_changes_durable(world->model, world->machine->now);
}

static void do_wait(struct world *world)
{
    static const int64_t longest[] = {1, 1, 1, 4, 4, 40};
    int64_t ticks = random_below(&world->random, RANDOM_CHOICE(&world->random, longest) * 100);

    pass_time(world, ticks * 10 * MILLISECOND);
}

void work(struct world *world)
{
    static const struct {
        unsigned weight; /* they add up to 100 */
        void (*run)(struct world *world);
    } operations[] = {
        {15, do_create},   {18, do_put},    {6, do_append}, {7, do_write},   {3, do_truncate},
        {5, do_read},      {4, do_get},     {2, do_mkdir},  {1, do_symlink}, {5, do_remove},
        {4, do_rename},    {2, do_setattr}, {4, do_xattr},  {2, do_pin},     {1, do_nomem},
        {4, do_collocate}, {2, do_forget},  {3, do_sync},   {8, do_wait},    {4, do_purge},
    };
    unsigned pick = random_below(&world->random, 100);
    size_t i = 0;

    while (pick >= operations[i].weight)
        pick -= operations[i++].weight;
    operations[i].run(world);
    model_end_operation(world->model, world->machine->now);
    world->tally->calls++;
}
