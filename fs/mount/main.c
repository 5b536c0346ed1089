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
#include "loop.h"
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

/* The kernel would answer a mount of a device that a dead mount still holds with that mount. */
static bool is_claimed(const char *device)
{
    int fd = open(device, O_RDONLY | O_EXCL | O_CLOEXEC);

    if (fd < 0)
        return errno == EBUSY;
    close(fd);
    return false;
}

/* Root mounts a block device where it can have one: the volume's own, or else a loop device. */
static int mount_volume(struct ucfs *volume, struct source *source, const struct options *options,
                        const struct mountpoint *point)
{
    const char *first = source_of_volume(source, volume);
    const char *device = geteuid() == 0 ? ucfs_yield_device(volume) : NULL;
    char loop_path[LOOP_PATH_SIZE];
    int loop = -1;

    if (geteuid() == 0 && (!device || is_claimed(device))) {
        if (device)
            log_message(LOG_WARNING,
                        "a process still uses an old mount of %s, so st_dev differs "
                        "until the next mount",
                        device);
        loop = loop_attach(device ? device : first, loop_path);
        device = loop >= 0 ? loop_path : NULL;
    }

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

static int serve(const struct command *command, struct source *source, struct mountpoint *point)
{
    bool foreground = command->options.flags & OPTION_FOREGROUND;

    if (!foreground && background_fork() < 0)
        return -1;
    prepare_process();
    log_configure(LOG_TO_STDERR | (foreground ? 0 : LOG_TO_SYSLOG) |
                  (command->verbose ? LOG_VERBOSE : 0));

    struct ucfs *volume = open_volume(source, &command->options, point, &stop_signals);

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

    if (mountpoint_find(&point, command->directory) < 0)
        return -1;
    if (command->options.flags & OPTION_REMOUNT)
        return command->fake ? 0 : remount(&point, &command->options);
    if (mountpoint_check(&point) < 0 || check_state(&command->options, &point) < 0 ||
        source_resolve(&source, command->source) < 0)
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
