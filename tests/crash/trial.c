#include <inttypes.h>
#include <stdarg.h>
#include <string.h>

#include "must.h"
#include "ucfs_host.h"
#include "world.h"

#define CLUSTER_BYTES (32 * KIB)
#define CALLS_PER_LIFE_MAX 400
#define OPTIONS_BYTES 256

const char *const scenario_names[SCENARIOS] = {
    [ONE_DISK] = "one-disk",
    [SEVERAL_DISKS] = "several-disks",
    [IO_ERRORS] = "io-errors",
    [FAILING_DISK] = "failing-disk",
};

/* ---- Reporting ----------------------------------------------------------------------------- */

void violated(struct world *world, const char *format, ...)
{
    char *message = world->violation->message;
    size_t room = sizeof(world->violation->message);
    int used =
        snprintf(message, room, "%s%s, seed %" PRIu64 ": ", scenario_names[world->plan->scenario],
                 world->plan->takeovers ? " -k" : "", world->plan->seed);
    va_list arguments;

    va_start(arguments, format);
    vsnprintf(message + used, room - used, format, arguments);
    va_end(arguments);
    longjmp(world->escape, 1);
}

void narrate(const struct world *world, const char *format, ...)
{
    va_list arguments;

    if (!world->plan->verbose)
        return;
    va_start(arguments, format);
    vprintf(format, arguments);
    va_end(arguments);
    putchar('\n');
}

static void narrate_request(struct simdisk *disk, enum request request, uint64_t offset,
                            size_t size)
{
    static const char *const verbs[] = {[READ] = "read", [WRITE] = "write", [FLUSH] = "flush"};

    printf("    %s %s %zu KiB at %" PRIu64 " KiB%s\n", disk->name, verbs[request], size >> 10,
           offset >> 10, disk->power->off ? " (after the cut)" : "");
}

static void add_counters(struct world *world)
{
#define TALLY(name, help)
#define LIBRARY(name, help) world->tally->name += ucfs_counter(world->machine->volume, #name);
#include "tally.def"
#undef LIBRARY
#undef TALLY
}

/* ---- Faults -------------------------------------------------------------------------------- */

bool disks_troubled(struct world *world)
{
    for (unsigned i = 0; i < world->machine->disk_count; i++)
        world->troubled |= world->machine->disks[i].errors > 0;
    return world->troubled;
}

static void arm_faults(struct world *world)
{
    struct random *random = &world->random;
    struct simdisk *victim = &world->machine->disks[world->victim];
    enum request failing = random_below(random, REQUEST_KINDS);
    uint64_t span = random_one_in(random, 12) ? 200 : 24;

    world->machine->power.countdown = random_between(random, 1, span * world->machine->disk_count);
    if (world->plan->scenario == IO_ERRORS)
        victim->error_countdown[failing] = random_between(random, 1, span / 2);
    if (world->plan->scenario == FAILING_DISK && random_one_in(random, 4))
        victim->death_countdown = random_between(random, 1, span);
}

static void disarm_faults(struct world *world)
{
    struct simdisk *victim = &world->machine->disks[world->victim];

    world->machine->power.countdown = 0;
    memset(victim->error_countdown, 0, sizeof(victim->error_countdown));
    victim->death_countdown = 0;
    victim->errors = 0;
    world->machine->power.counts_reads = false;
}

static void revive_disk(struct world *world)
{
    struct simdisk *victim = &world->machine->disks[world->victim];

    world->tally->disk_deaths += victim->dead;
    victim->dead = false;
}

/* The next cut will be a kill that a successor follows. */
static void arm_kill(struct world *world)
{
    world->machine->keeps_shadow = true;
    world->machine->power.counts_reads = random_one_in(&world->random, 2);
}

static void plug_or_unplug(struct world *world)
{
    bool *unplugged = &world->machine->unplugged[world->victim];
    bool was_unplugged = *unplugged;

    *unplugged = random_one_in(&world->random, world->troubled ? 2 : 10);
    world->tally->degraded += *unplugged;
    world->tally->disk_returns += was_unplugged && !*unplugged;
    world->troubled |= *unplugged;
}

static void tamper_with_snapshot(struct world *world)
{
    if (random_one_in(&world->random, 5))
        machine_save_state(world->machine, &world->stale_state);

    switch (random_below(&world->random, 4)) {
    case 0:
        narrate(world, "the snapshot is deleted");
        machine_delete_state(world->machine);
        world->tally->snapshot_deleted++;
        break;
    case 1:
        narrate(world, "the snapshot is replaced by an older one");
        machine_restore_state(world->machine, &world->stale_state);
        world->tally->snapshot_stale++;
        break;
    default:
        world->tally->snapshot_kept++;
    }
}

/* ---- Lives --------------------------------------------------------------------------------- */

static const char *choose_options(struct world *world, bool read_only, char options[OPTIONS_BYTES])
{
    static const char *const extras[] = {
        "",
        "",
        ",evict=lfu",
        ",evict=s3fifo",
        ",layout=access",
        ",layout=cyclic",
        ",grouping=off",
        ",prefetch=off",
        ",evict_at=60",
    };
    const char *extra = RANDOM_CHOICE(&world->random, extras);
    int mem = random_one_in(&world->random, 6) ? 8 : 1;

    snprintf(options, OPTIONS_BYTES, "%s,mem=%dM,commit=%u,full=%s%s%s", read_only ? "ro" : "rw",
             mem, world->commit_seconds, world->evicts ? "evict" : "enospc", extra,
             world->machine->unplugged[world->victim] ? ",degraded" : "");
    narrate(world, "open %s", options);
    return options;
}

static void open_volume(struct world *world, bool read_only)
{
    char options[OPTIONS_BYTES];

    if (machine_open(world->machine, choose_options(world, read_only, options)) != 0)
        violated(world, "the volume does not open: %s", world->machine->error.message);
    world->handle_count = 0;
}

static void close_volume(struct world *world)
{
    narrate(world, "close");
    for (size_t i = 0; i < world->handle_count; i++)
        ucfs_forget(world->machine->volume, world->handles[i].ino, 1);
    world->handle_count = 0;
    /* What the close evicted or lost could not be seen, so have that happen first. */
    if (world->evicts || world->plan->scenario >= IO_ERRORS)
        do_sync(world);
    world->machine->power.countdown = random_between(&world->random, 1, 12);
    add_counters(world);

    bool powered = !world->machine->power.off;
    int err = machine_close(world->machine);

    if (err && !disks_troubled(world))
        violated(world, "close gave %d", err);
    if (!err && !world->machine->power.off)
        model_changes_durable(world->model, world->machine->now);
    world->tally->cuts_in_close += powered && world->machine->power.off;
}

static void live(struct world *world)
{
    size_t calls =
        random_one_in(&world->random, 6) ? random_below(&world->random, 12) : CALLS_PER_LIFE_MAX;

    world->kill.happened = false;
    arm_faults(world);
    if (world->plan->takeovers && !random_one_in(&world->random, 3))
        arm_kill(world);
    while (calls-- && !world->machine->power.off && !model_nearly_full(world->model))
        work(world);
    if (!world->machine->power.off &&
        random_one_in(&world->random, world->machine->keeps_shadow ? 6 : 2))
        close_volume(world);
}

static void crash(struct world *world, unsigned *cuts)
{
    enum crash kind = random_one_in(&world->random, 8) ? KILL : POWER_CUT;

    narrate(world, kind == KILL ? "KILL" : "POWER CUT");
    if (world->machine->volume)
        add_counters(world);
    disks_troubled(world);
    disarm_faults(world);
    revive_disk(world);
    machine_crash(world->machine, kind);
    world->tally->kills += kind == KILL;
    world->tally->cuts += kind == POWER_CUT;
    *cuts += kind == POWER_CUT;
}

/* ---- Takeovers ----------------------------------------------------------------------------- */

static void kill_process(struct world *world)
{
    narrate(world, "KILL, for a takeover");
    if (world->machine->volume)
        add_counters(world);
    disks_troubled(world);
    disarm_faults(world);
    machine_crash(world->machine, KILL);
    if (random_one_in(&world->random, 2))
        revive_disk(world);
}

static void arm_takeover_faults(struct world *world)
{
    struct random *random = &world->random;
    struct simdisk *victim = &world->machine->disks[world->victim];

    if (random_one_in(random, 4)) {
        arm_kill(world);
        world->machine->power.countdown =
            random_between(random, 1, world->machine->power.counts_reads ? 24 : 4);
    }
    if (world->plan->scenario == IO_ERRORS && random_one_in(random, 4))
        victim->error_countdown[random_one_in(random, 2) ? READ : WRITE] =
            random_between(random, 1, 12);
}

/* Returns false if the shadow was of no use, and rightly so. */
static bool try_takeover(struct world *world, bool read_only)
{
    char options[OPTIONS_BYTES];

    kill_process(world);
    tamper_with_snapshot(world);
    arm_takeover_faults(world);

    int err = machine_take_over(world->machine, choose_options(world, read_only, options));
    disks_troubled(world);
    disarm_faults(world);
    if (world->kill.shadow_whole && err)
        violated(world, "the takeover fails: %s", world->machine->error.message);
    if (!world->kill.shadow_whole && (err != -ESTALE || !world->troubled))
        violated(world, "the shadow was given up, and the takeover gave %d", err);
    world->tally->takeovers_refused += err != 0;
    world->tally->takeovers_read_only += !err && read_only;
    world->tally->takeovers_cut += world->machine->power.off;
    return !err;
}

/* Returns false if it has come to a crash after all. */
static bool take_over(struct world *world)
{
    for (;;) {
        bool read_only = random_one_in(&world->random, 10);

        if (!try_takeover(world, read_only))
            return false;
        if (world->machine->power.off && random_one_in(&world->random, 4))
            return false;
        if (!world->machine->power.off && !read_only)
            return true;
    }
}

static bool may_take_over(const struct world *world)
{
    const struct machine *machine = world->machine;

    return machine->keeps_shadow && (machine->volume || machine->power.off) &&
           !model_nearly_full(world->model);
}

static void live_through_kills(struct world *world)
{
    for (live(world); may_take_over(world); live(world)) {
        if (!world->machine->power.off)
            note_kill_between_calls(world);
        if (!take_over(world))
            return;
        succeed(world);
        if (random_one_in(&world->random, 8))
            do_sync(world);
    }
}

/* What a read-only mount has recovered is in its shadow alone. */
static void open_through_read_only(struct world *world)
{
    char options[OPTIONS_BYTES];

    open_volume(world, true);
    for (int read_only = 1; read_only >= 0; read_only--) {
        machine_crash(world->machine, KILL);
        if (machine_take_over(world->machine, choose_options(world, read_only, options)) ||
            host_resume(world->machine->volume, &world->machine->error))
            violated(world, "the takeover fails: %s", world->machine->error.message);
    }
    world->tally->takeovers_read_only++;
}

/* ---- Recoveries ---------------------------------------------------------------------------- */

static void recover(struct world *world, unsigned *cuts)
{
    struct simdisk *victim = &world->machine->disks[world->victim];

    for (;;) {
        tamper_with_snapshot(world);
        if (world->plan->scenario == FAILING_DISK)
            plug_or_unplug(world);
        if (random_one_in(&world->random, 4))
            world->machine->power.countdown = random_between(&world->random, 1, 4);
        if (world->plan->scenario == IO_ERRORS && random_one_in(&world->random, 4))
            victim->error_countdown[READ] = random_between(&world->random, 1, 20);
        if (world->plan->takeovers && random_one_in(&world->random, 8))
            open_through_read_only(world);
        else
            open_volume(world, false);
        world->machine->power.countdown = 0;
        victim->error_countdown[READ] = 0;
        if (!world->machine->power.off)
            return;

        unsigned before = *cuts;
        crash(world, cuts);
        world->tally->cuts_in_recovery += *cuts - before;
    }
}

/* Checks the recovered tree, and makes it the model's new starting point. */
static void check(struct world *world)
{
    struct tree found;
    struct verdict verdict = {0};

    model_turn_arena(world->model);
    survey(world, &found);
    if (!model_allows(world->model, &found, world->troubled, &verdict))
        violated(world, "the recovered tree matches no instant; at the closest, %zu back, %s",
                 verdict.instants_lost, verdict.objection);
    narrate(world, "recovered %zu files, %zu instants back, %zu missing", found.count,
            verdict.instants_lost, verdict.files_missing);
    world->tally->files_checked += found.count;
    world->tally->went_back += verdict.instants_lost > 0;
    world->tally->went_missing += verdict.files_missing > 0;
    world->tally->mid_write += verdict.mid_write;

    model_restart(world->model, &found);
    world->departures = count_departures(world);

    bool was_troubled = world->troubled;
    world->troubled = world->machine->unplugged[world->victim];
    /* Until a commit, what was lost with a disk could rightly come back with it. */
    if (was_troubled)
        do_sync(world);
}

/* ---- The trial ----------------------------------------------------------------------------- */

static unsigned choose_disk_count(struct world *world)
{
    enum scenario scenario = world->plan->scenario;

    return random_between(&world->random, scenario == ONE_DISK || scenario == IO_ERRORS ? 1 : 2,
                          scenario == ONE_DISK ? 1 : 3);
}

static void build_world(struct world *world)
{
    static const unsigned commit_seconds[] = {1, 5, 30, 30};
    struct random *random = &world->random;
    uint64_t sizes[MACHINE_DISKS_MAX + 1] = {0};
    unsigned count = choose_disk_count(world);

    for (unsigned i = 0; i < count; i++) {
        sizes[i] = random_between(random, 72, count == 1 ? 128 : 88) * CLUSTER_BYTES;
        world->capacity += sizes[i];
    }
    /* A volume under pressure commits all the time, and so seldom needs its delete log. */
    world->usual_bytes = world->capacity / FILES_MAX / (random_one_in(random, 3) ? 4 : 1);
    world->victim = random_below(random, count);
    if (count > 1 && world->plan->scenario != SEVERAL_DISKS)
        world->capacity -= sizes[world->victim];
    world->evicts = !random_one_in(random, 3);
    world->commit_seconds = RANDOM_CHOICE(random, commit_seconds);

    world->model = model_new();
    model_restart(world->model, &(struct tree){0});
    world->machine = machine_new(random_next(random), CLUSTER_BYTES, sizes);
    world->machine->verbose = world->plan->verbose;
    if (world->plan->takeovers) {
        machine_add_shadow(world->machine);
        world->machine->observe_cut = note_kill;
        world->machine->observer = world;
    }
    world->model->copy_missed = &world->machine->copy_missed;
    for (unsigned i = 0; i < count; i++) {
        struct simdisk *disk = &world->machine->disks[i];

        disk->ignored = world->plan->ignored;
        disk->observe = world->plan->verbose ? narrate_request : NULL;
    }
}

/* After all that, deleting everything must give the space back. */
static void check_for_leaks(struct world *world)
{
    struct ucfs *volume = world->machine->volume;
    const struct tree *tree = &world->model->tree;

    for (size_t i = 0; i < tree->count; i++)
        ucfs_unlink(volume, tree->files[i]->parent, tree->files[i]->name);
    if (ucfs_put(volume, "large", noise(), world->capacity / 3, 0) != 0 || ucfs_sync(volume) != 0 ||
        ucfs_counter(volume, "used_bytes") - ucfs_counter(volume, "journal_bytes") >
            (int64_t)world->capacity / 2)
        violated(world, "deleting every file does not make room");
}

static bool survives(struct world *world)
{
    if (setjmp(world->escape))
        return false;
    open_volume(world, false);
    for (unsigned cuts = 0; cuts < CUTS_PER_TRIAL;) {
        live_through_kills(world);
        crash(world, &cuts);
        if (world->plan->takeovers && world->plan->scenario < IO_ERRORS &&
            random_one_in(&world->random, 4))
            run_fsck(world);
        recover(world, &cuts);
        check(world);
    }
    check_for_leaks(world);
    return true;
}

bool trial_run(const struct plan *plan, struct tally *tally, struct violation *violation)
{
    struct world world = {
        .plan = plan,
        .tally = tally,
        .violation = violation,
        .random = {plan->seed * SCENARIOS + plan->scenario},
    };

    build_world(&world);
    bool survived = survives(&world);
    machine_free(world.machine);
    model_free(world.model);
    free(world.stale_state.data);
    return survived;
}
