#include "guard.h"

#include <errno.h>
#include <fcntl.h>
#include <signal.h>
#include <stdbool.h>
#include <stdio.h>
#include <string.h>
#include <sys/mount.h>
#include <sys/prctl.h>
#include <sys/socket.h>
#include <sys/sysmacros.h>
#include <sys/wait.h>
#include <unistd.h>

#include "log.h"

/*
 * A shell shares no memory with the daemon, and whatever kills that by name does not find it.
 * Its output is the connection's abort file. Its input is a socket, on which it says that it is
 * ready and then waits to be told to exit. The daemon's death shows as the signal or as the end of
 * that input, in either order.
 */
static const char script[] = "trap 'echo 1; exit' USR1; echo >&0; read -r line || echo 1";

static pid_t guard = -1;
static int lifeline = -1;

/* Root can have fusectl without anybody having mounted it. */
static int open_connections(void)
{
    int context = fsopen("fusectl", FSOPEN_CLOEXEC);
    int directory = -1;

    if (context >= 0) {
        if (fsconfig(context, FSCONFIG_CMD_CREATE, NULL, NULL, 0) == 0)
            directory = fsmount(context, FSMOUNT_CLOEXEC, 0);
        close(context);
    }
    return directory >= 0 ? directory : open("/sys/fs/fuse/connections", O_PATH | O_CLOEXEC);
}

static int open_abort_file(dev_t device)
{
    int connections = open_connections();
    char name[32];

    if (connections < 0)
        return -1;
    snprintf(name, sizeof(name), "%u/abort", major(device) << 20 | minor(device));

    int fd = openat(connections, name, O_WRONLY | O_CLOEXEC);

    close(connections);
    return fd;
}

/* In the child of a threaded process: system calls only. */
static _Noreturn void become_guard(int input, int output)
{
    char *const argv[] = {"sh", "-c", (char *)script, "ucfs-guard", NULL};
    char *const environment[] = {NULL};
    sigset_t none;

    setsid();
    prctl(PR_SET_PDEATHSIG, SIGUSR1); /* sent when the main thread dies, whatever the others do */
    sigemptyset(&none);
    sigprocmask(SIG_SETMASK, &none, NULL);
    dup2(input, STDIN_FILENO);
    dup2(output, STDOUT_FILENO);
    close_range(STDERR_FILENO, ~0U, 0);
    execve("/bin/sh", argv, environment);
    _exit(1);
}

/* Until the shell has set its trap, the signal would only kill it. */
static bool becomes_ready(void)
{
    char newline;

    errno = ENOEXEC; /* if it has exited instead */
    return TEMP_FAILURE_RETRY(read(lifeline, &newline, 1)) == 1;
}

void guard_start(dev_t device)
{
    int abort_file = open_abort_file(device);
    int ends[2];

    if (abort_file >= 0 && socketpair(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0, ends) == 0) {
        guard = fork();
        if (guard == 0)
            become_guard(ends[0], abort_file);
        close(ends[0]);
        lifeline = ends[1];
    }
    if (guard < 0 || !becomes_ready())
        log_message(LOG_INFO, "no guard (%s): if the daemon is killed, umount -f may be needed",
                    strerror(errno));
    if (abort_file >= 0)
        close(abort_file);
}

void guard_stop(void)
{
    if (lifeline >= 0) {
        send(lifeline, "\n", 1, MSG_NOSIGNAL);
        close(lifeline);
    }
    if (guard > 0)
        waitpid(guard, NULL, 0);
}
