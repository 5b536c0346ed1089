/* mount.ucfs: checks what it can, and then becomes a keeper and its daemon. */
#include <fcntl.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "daemon.h"
#include "log.h"
#include "namespace.h"
#include "remount.h"
#include "restart.h"
#include "wire.h"

/* A device must never be opened as descriptor 2, where messages would be written to it. */
static void fill_standard_descriptors(void)
{
    for (int fd = STDIN_FILENO; fd <= STDERR_FILENO; fd++)
        if (fcntl(fd, F_GETFD) < 0 && open("/dev/null", O_RDWR) != fd)
            exit(EXIT_MOUNT_FAILED);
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
    /* Whoever asks for the foreground wants this process to last as long as the mount. */
    if (!(command->options.flags & OPTION_FOREGROUND) &&
        is_mounted_already(&point, &source, &command->options))
        return 0;
    return command->fake ? 0 : daemon_mount(command, &source, &point);
}

static int dispatch(int argc, char **argv)
{
    static struct command command;

    if (argc > 1 && strncmp(argv[1], TAKE_OVER_FLAG, strlen(TAKE_OVER_FLAG)) == 0)
        return daemon_take_over((int)strtol(argv[1] + strlen(TAKE_OVER_FLAG), NULL, 10));
    if (argc == 2 + CHECK_ARGUMENTS && strcmp(argv[1], CHECK_FLAG) == 0)
        return restart_check(argv + 2);
    command_parse(&command, argc, argv);
    return run(&command);
}

int main(int argc, char **argv)
{
    fill_standard_descriptors();
    return dispatch(argc, argv) < 0 ? EXIT_MOUNT_FAILED : EXIT_SUCCESS;
}
