#include "background.h"

#include <errno.h>
#include <fcntl.h>
#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <sys/prctl.h>
#include <sys/wait.h>
#include <unistd.h>

#include "log.h"

static int ready_pipe[2] = {-1, -1};

static int await_child(pid_t child)
{
    int status = 0;
    char ready;

    close(ready_pipe[1]);
    if (read(ready_pipe[0], &ready, 1) == 1)
        return EXIT_SUCCESS;
    waitpid(child, &status, 0);
    if (WIFSIGNALED(status))
        log_message(LOG_ERR, "the daemon died before it had mounted: %s",
                    strsignal(WTERMSIG(status)));
    return WIFEXITED(status) && WEXITSTATUS(status) ? WEXITSTATUS(status) : EXIT_MOUNT_FAILED;
}

int background_fork(int kept)
{
    /* The daemon must not keep the caller's pipes and locks for as long as it lives. */
    if (kept > STDERR_FILENO + 1)
        close_range(STDERR_FILENO + 1, kept - 1, 0);
    close_range((kept < 0 ? STDERR_FILENO : kept) + 1, ~0U, 0);

    pid_t child = pipe2(ready_pipe, O_CLOEXEC) < 0 ? -1 : fork();

    if (child < 0)
        return fail("cannot start the daemon: %s", strerror(errno));
    if (child > 0)
        exit(await_child(child));
    close(ready_pipe[0]);
    prctl(PR_SET_PDEATHSIG, SIGTERM); /* a caller that gives up must not get a mount later */
    return 0;
}

void background_detach(void)
{
    int null = open("/dev/null", O_RDWR | O_CLOEXEC);

    setsid();
    log_configure(LOG_TO_SYSLOG);
    for (int fd = STDIN_FILENO; fd <= STDERR_FILENO; fd++)
        dup2(null, fd);
    close(null);
}

void background_forget_caller(void)
{
    if (ready_pipe[1] >= 0)
        close(ready_pipe[1]);
}

void background_release_caller(void)
{
    prctl(PR_SET_PDEATHSIG, 0);
    if (write(ready_pipe[1], "", 1) < 0)
        log_message(LOG_WARNING, "the mount command has gone: %s", strerror(errno));
    close(ready_pipe[1]);
}
