/* mount.ucfs: checks what it can, opens the volume, mounts it, and waits to be stopped. */
#include <errno.h>
#include <fcntl.h>
#include <malloc.h>
#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "background.h"
#include "command.h"
#include "log.h"
#include "namespace.h"
#include "open.h"
#include "remount.h"
#include "session.h"

static sigset_t stop_signals; /* blocked in every thread */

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

static int serve(const struct command *command, struct source *source, struct mountpoint *point)
{
    bool foreground = command->options.flags & OPTION_FOREGROUND;

    if (!foreground && background_fork() < 0)
        return -1;
    prepare_process();
    log_configure(LOG_TO_STDERR | (foreground ? 0 : LOG_TO_SYSLOG) |
                  (command->verbose ? LOG_VERBOSE : 0));

    struct ucfs *volume = open_volume(source, &command->options, point, &stop_signals);

    if (!volume || session_start(volume, source, &command->options, point) < 0)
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

/* The daemon would wait for itself, or write to a snapshot that the mount has hidden. */
static int check_state(const struct options *options, const struct mountpoint *point)
{
    char state[OPTIONS_MAX];

    if (options_value(options, "state", state) && mountpoint_covers(point, state))
        return fail("state=%s is inside the mount point; choose a directory outside it", state);
    return 0;
}

static int run(const struct command *command)
{
    static struct mountpoint point;
    static struct source source;

    log_configure(LOG_TO_STDERR | (command->verbose ? LOG_VERBOSE : 0));
    if (command->namespace && namespace_choose(command->namespace) < 0)
        return -1;
    if (mountpoint_find(&point, command->directory) < 0)
        return -1;
    if (command->options.flags & OPTION_REMOUNT)
        return command->fake ? 0 : remount(&point, &command->options);
    if (mountpoint_check(&point) < 0 || check_state(&command->options, &point) < 0 ||
        source_resolve(&source, command->source) < 0)
        return -1;
    /* Whoever asks for the foreground wants this process to be the daemon. */
    if (!(command->options.flags & OPTION_FOREGROUND) &&
        is_mounted_already(&point, &source, &command->options))
        return 0;
    return command->fake ? 0 : serve(command, &source, &point);
}

int main(int argc, char **argv)
{
    static struct command command;

    fill_standard_descriptors();
    command_parse(&command, argc, argv);
    return run(&command) < 0 ? EXIT_MOUNT_FAILED : EXIT_SUCCESS;
}
