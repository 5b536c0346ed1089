/* The passes of fsck.ucfs, on the simulated disks. */
#include "offline/offline.h"
#include "world.h"

struct findings {
    unsigned count;
    enum problem_kind first;
};

static void on_problem(void *context, const struct problem *problem)
{
    struct findings *findings = context;

    if (!findings->count++)
        findings->first = problem->kind;
}

static void on_log(void *context, const char *message)
{
    (void)context, (void)message;
}

static void on_progress(void *context, enum offline_stage stage, uint64_t done, uint64_t total)
{
    (void)context, (void)stage, (void)done, (void)total;
}

/* Returns the tree's fingerprint. */
static uint64_t check(struct world *world, const struct device_set *set, unsigned flags)
{
    struct findings findings = {0};
    struct offline_hooks hooks = {&findings, on_log, on_problem, on_progress};
    struct checker *checker = offline_new(set, world->machine->state_dir, &hooks);

    if (offline_open(checker, flags, &world->machine->error))
        violated(world, "fsck cannot open the volume: %s", world->machine->error.message);
    if (flags & OFFLINE_WITHOUT_SNAPSHOT) {
        offline_check_journal(checker);
        offline_check_records(checker);
        offline_check_tree(checker);
    }

    uint64_t fingerprint = offline_fingerprint(checker);
    offline_close(checker);
    offline_free(checker);
    if (findings.count)
        violated(world, "fsck finds %u problems, the first of kind %d", findings.count,
                 findings.first);
    return fingerprint;
}

void run_fsck(struct world *world)
{
    struct device_set set = {0};

    narrate(world, "fsck");
    for (; set.count < world->machine->disk_count; set.count++)
        set.devices[set.count] = &world->machine->disks[set.count].device;
    if (offline_read_members(&set, &world->machine->error))
        violated(world, "fsck cannot read the labels: %s", world->machine->error.message);
    if (check(world, &set, OFFLINE_WITHOUT_SNAPSHOT) != check(world, &set, 0))
        violated(world, "fsck finds that the snapshot differs from the journal");
    world->tally->fscks++;
}
