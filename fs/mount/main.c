/* mount.ucfs: checks what it can, opens the volume, mounts it, and waits to be stopped. */
#include <errno.h>
#include <fcntl.h>
#include <malloc.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "background.h"
#include "command.h"
#include "log.h"
#include "loop.h"
#include "notifier.h"
#include "remount.h"
#include "session.h"
#include "source.h"
#include "workers.h"

static sigset_t stop_signals; /* blocked in every thread */

static void on_log(void *context, int priority, const char *message)
{
    (void)context;
    log_message(priority, "%s", message);
}

/* A rebuild can take long, and it is as safe to leave as any crash. */
static void on_progress(void *context, uint64_t done, uint64_t total)
{
    (void)context;
    if (sigtimedwait(&stop_signals, NULL, &(struct timespec){0}) > 0) {
        log_message(LOG_ERR, "interrupted; the next mount starts the rebuild again");
        _exit(EXIT_MOUNT_FAILED);
    }
    log_progress("rebuilding the snapshot from the device", done, total);
}

static void on_blocking(void *context)
{
    (void)context;
    workers_hand_over();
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

static const struct ucfs_hooks hooks = {
    .log = on_log,
    .progress = on_progress,
    .blocking = on_blocking,
    .expire = on_expire,
    .reclaim = on_reclaim,
};

/* A device must never be opened as descriptor 2, where messages would be written to it. */
static void fill_standard_descriptors(void)
{
    for (int fd = STDIN_FILENO; fd <= STDERR_FILENO; fd++)
        if (fcntl(fd, F_GETFD) < 0 && open("/dev/null", O_RDWR) != fd)
            exit(EXIT_MOUNT_FAILED);
}

static void prepare_process(void)
{
    /* Keep the heap close to what is in use: no arena for each thread, and large blocks mapped. */
    mallopt(M_ARENA_MAX, 1);
    mallopt(M_MMAP_THRESHOLD, 128 * 1024);

    signal(SIGPIPE, SIG_IGN);
    sigemptyset(&stop_signals);
    sigaddset(&stop_signals, SIGTERM);
    sigaddset(&stop_signals, SIGINT);
    sigaddset(&stop_signals, SIGHUP);
    sigprocmask(SIG_SETMASK, &stop_signals, NULL);
}

static int open_volume(const struct source *source, const struct options *options,
                       struct ucfs **volume, struct ucfs_error *error)
{
    char list[OPTIONS_MAX + 32];

    snprintf(list, sizeof(list), "%s%s%s", options->flags & OPTION_READ_ONLY ? "ro" : "rw",
             options->volume[0] ? "," : "", options->volume);
    return ucfs_open(source->devices, list, &hooks, volume, error);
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
 * open, unless it is what holds the device.
 */
static struct ucfs *open_in_place(const struct source *source, const struct options *options,
                                  struct mountpoint *point)
{
    struct ucfs *volume = NULL;
    struct ucfs_error error;
    int result = open_volume(source, options, &volume, &error);

    if (result == -EBUSY && point->is_dead) {
        if (remove_dead_mounts(point) < 0)
            return NULL;
        result = open_volume(source, options, &volume, &error);
    }
    if (result < 0) {
        log_message(LOG_ERR, "%s", error.message);
        return NULL;
    }
    if (remove_dead_mounts(point) < 0) {
        ucfs_close(volume);
        return NULL;
    }
    return volume;
}

/* Root mounts a block device where it can have one: the volume's own, or else a loop device. */
static int mount_volume(struct ucfs *volume, const struct source *source,
                        const struct options *options, const struct mountpoint *point)
{
    const char *device = geteuid() == 0 ? ucfs_yield_device(volume) : NULL;
    char loop_path[LOOP_PATH_SIZE];
    int loop = geteuid() == 0 && !device ? loop_attach(source->first, loop_path) : -1;

    if (loop >= 0)
        device = loop_path;

    int result = session_start(&(struct session_setup){
        .volume = volume,
        .point = point,
        .options = options,
        .source = device ? device : source->devices,
        .on_block_device = device != NULL,
    });

    if (loop >= 0)
        close(loop);
    return result;
}

static int serve(const struct command *command, const struct source *source,
                 struct mountpoint *point)
{
    bool foreground = command->options.flags & OPTION_FOREGROUND;

    if (!foreground && background_fork() < 0)
        return -1;
    prepare_process();
    log_configure(LOG_TO_STDERR | (foreground ? 0 : LOG_TO_SYSLOG) |
                  (command->verbose ? LOG_VERBOSE : 0));

    struct ucfs *volume = open_in_place(source, &command->options, point);

    if (!volume || mount_volume(volume, source, &command->options, point) < 0)
        return -1;
    if (chdir("/") < 0)
        log_message(LOG_WARNING, "cannot leave the working directory: %s", strerror(errno));
    log_message(LOG_INFO, "mounted %s on %s", source->devices, point->path);
    if (!foreground)
        background_detach();

    sigwait(&stop_signals, &(int){0});
    if (session_end() < 0)
        return -1;
    log_message(LOG_INFO, "unmounted %s", point->path);
    return 0;
}

static int run(const struct command *command)
{
    static struct mountpoint point;
    static struct source source;

    if (mountpoint_find(&point, command->directory) < 0)
        return -1;
    if (command->options.flags & OPTION_REMOUNT)
        return command->fake ? 0 : remount(&point, &command->options);
    if (mountpoint_check(&point) < 0 || source_resolve(&source, command->source) < 0)
        return -1;
    return command->fake ? 0 : serve(command, &source, &point);
}

int main(int argc, char **argv)
{
    static struct command command;

    fill_standard_descriptors();
    command_parse(&command, argc, argv);
    return run(&command) < 0 ? EXIT_MOUNT_FAILED : EXIT_SUCCESS;
}
