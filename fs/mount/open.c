#include "open.h"

#include <errno.h>
#include <stdio.h>
#include <unistd.h>

#include "block.h"
#include "claims.h"
#include "clients.h"
#include "handover.h"
#include "kept.h"
#include "log.h"
#include "notifier.h"
#include "workers.h"

#define LIST_BYTES (OPTIONS_MAX + 32)

struct attempt {
    struct source *source;
    const struct options *options;
    struct ucfs_hooks hooks;
    struct ucfs *volume;
    struct ucfs_error error;
    char dead_mount_device[PATH_MAX]; /* the device that a dead mount holds */
};

static void on_log(void *context, int priority, const char *message)
{
    (void)context;
    log_message(priority, "%s", message);
}

/* A rebuild can take long. Before the mount, it is as safe to leave as any crash. */
static void on_progress(void *stop_signals, uint64_t done, uint64_t total)
{
    kept_report(REPORT_PROGRESS, NULL, -1);
    if (stop_signals && sigtimedwait(stop_signals, NULL, &(struct timespec){0}) > 0) {
        log_message(LOG_ERR, "interrupted; the next mount starts the rebuild again");
        _exit(EXIT_MOUNT_FAILED);
    }
    log_progress("rebuilding the snapshot from the device", done, total);
}

static void on_blocking(void *context)
{
    (void)context;
    workers_hand_over();
    clients_hand_over();
}

static void on_expire(void *context, uint64_t ino)
{
    (void)context;
    notifier_drop_attributes(ino);
}

static void on_reclaim(void *context, uint64_t parent, const char *name)
{
    (void)context;
    notifier_drop_name(parent, name);
}

static struct ucfs_hooks hooks_for(const sigset_t *stop)
{
    return (struct ucfs_hooks){(void *)stop, on_log,    on_progress,
                               on_blocking,  on_expire, on_reclaim};
}

static void list_options(const struct options *options, bool degraded, bool unclaimed,
                         char list[LIST_BYTES])
{
    snprintf(list, LIST_BYTES, "%s,%s%s%s", options->volume,
             options->flags & OPTION_READ_ONLY ? "ro" : "rw", degraded ? ",degraded" : "",
             unclaimed ? ",unclaimed" : "");
}

static bool is_held_by_another(const char *path, void *context)
{
    struct attempt *attempt = context;

    if (block_is_same(path, attempt->dead_mount_device) || !claims_exist(path))
        return false;
    snprintf(attempt->error.message, sizeof(attempt->error.message),
             "%s is in use; unmount it, or stop what holds it", path);
    return true;
}

static int open_devices(struct attempt *attempt, bool degraded, bool unclaimed)
{
    char list[LIST_BYTES];

    if (unclaimed && source_has_path(attempt->source, is_held_by_another, attempt))
        return -EBUSY;
    list_options(attempt->options, degraded, unclaimed, list);
    return host_open(attempt->source->devices, list, &attempt->hooks, handover_shadow(),
                     &attempt->volume, &attempt->error);
}

/* mount(8) and systemd turn UUID= into one block device, so that stands for its whole volume. */
static int open_whole_volume(struct attempt *attempt, bool unclaimed)
{
    if (source_is_one_block_device(attempt->source)) {
        int result = open_devices(attempt, false, unclaimed);

        if (result != -ENXIO)
            return result;
        source_add_siblings(attempt->source);
    }
    return open_devices(attempt, attempt->options->flags & OPTION_DEGRADED, unclaimed);
}

/* The library claims all of a volume's devices or none. */
static int claim_the_rest(const struct attempt *attempt)
{
    const char *path;

    for (unsigned index = 0; (path = ucfs_device_path(attempt->volume, index)); index++)
        if (block_is_device(path) && !block_is_same(path, attempt->dead_mount_device) &&
            claims_add(path) < 0)
            return -1;
    return 0;
}

static int remove_dead_mounts(struct mountpoint *point)
{
    while (point->is_dead && point->is_ucfs) {
        if (mountpoint_detach(point) < 0)
            return -1;
        log_message(LOG_INFO, "removed the dead mount on %s", point->path);
    }
    return 0;
}

/*
 * A dead mount keeps a proxy from writing to the disk beneath it, so it stays until the volume is
 * open, unless it has a claim on the volume's device. That claim outlasts the mount for as long as
 * any process has a file open in it.
 */
struct ucfs *open_volume(struct source *source, const struct options *options,
                         struct mountpoint *point, const sigset_t *stop)
{
    struct attempt attempt = {
        .source = source,
        .options = options,
        .hooks = hooks_for(stop),
    };
    bool claimed =
        point->is_dead && point->is_fuseblk && source_shares_volume(source, point->source);

    /* A loop device goes with its mount. */
    block_beneath_loops(point->source, attempt.dead_mount_device);
    if (claimed && remove_dead_mounts(point) < 0)
        return NULL;

    int result = open_whole_volume(&attempt, false);
    bool unclaimed = result == -EBUSY && claimed;

    if (unclaimed)
        result = open_whole_volume(&attempt, true);
    if (result < 0) {
        log_message(LOG_ERR, "%s", attempt.error.message);
        return NULL;
    }
    if ((unclaimed && claim_the_rest(&attempt) < 0) || remove_dead_mounts(point) < 0) {
        ucfs_close(attempt.volume);
        return NULL;
    }
    return attempt.volume;
}

struct ucfs *open_inherited_volume(const struct options *options, struct ucfs_error *error)
{
    struct ucfs_hooks hooks = hooks_for(NULL);
    struct ucfs *volume;
    char list[LIST_BYTES];

    claims_inherit();
    list_options(options, options->flags & OPTION_DEGRADED, false, list);
    return handover_take_volume(list, &hooks, &volume, error) < 0 ? NULL : volume;
}
