#include "launch.h"

#include <errno.h>
#include <fcntl.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/auxv.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/resource.h>
#include <sys/socket.h>
#include <unistd.h>

#include "kept.h"
#include "log.h"

#define OOM_SCORE "/proc/self/oom_score_adj"
#define OOM_NEVER "-1000"

static char usual_oom_score[16];

/* False if that is not allowed. The keeper is then still too small to be chosen. */
static bool set_oom_score(const char *score, char old[sizeof(usual_oom_score)])
{
    int fd = open(OOM_SCORE, O_RDWR | O_CLOEXEC);

    if (fd < 0)
        return false;

    bool is_set = (!old || read(fd, old, sizeof(usual_oom_score) - 1) > 0) &&
                  pwrite(fd, score, strlen(score), 0) > 0;
    close(fd);
    return is_set;
}

/* With its links left alone, since an upgrade may change where they lead. */
static void find_installed(char path[PATH_MAX])
{
    const char *started =
        (const char *)getauxval(AT_EXECFN); /* NOLINT(performance-no-int-to-ptr) */
    char here[PATH_MAX];

    if (started && started[0] == '/')
        snprintf(path, PATH_MAX, "%s", started);
    else if (!started || !getcwd(here, sizeof(here)) ||
             snprintf(path, PATH_MAX, "%s/%s", here, started) >= PATH_MAX)
        path[0] = '\0';
}

static pid_t fork_daemon(struct briefing *briefing, int *socket)
{
    int ends[2];

    if (socketpair(AF_UNIX, SOCK_SEQPACKET | SOCK_CLOEXEC, 0, ends) < 0)
        return -1;
    *socket = ends[0];
    briefing->socket = ends[1];

    pid_t child = fork();
    if (child != 0)
        close(ends[1]);
    if (child <= 0)
        close(ends[0]);
    if (child == 0 && (prctl(PR_SET_PDEATHSIG, SIGKILL) < 0 || getppid() != briefing->keeper))
        _exit(EXIT_MOUNT_FAILED);
    return child;
}

pid_t launch_first(struct briefing *briefing, int *socket)
{
    struct rlimit files;

    /* Both hold descriptors for each client of the preload library. */
    if (getrlimit(RLIMIT_NOFILE, &files) == 0)
        setrlimit(RLIMIT_NOFILE, &(struct rlimit){files.rlim_max, files.rlim_max});
    find_installed(briefing->installed);
    briefing->keeper = getpid();

    pid_t child = fork_daemon(briefing, socket);
    if (child > 0)
        set_oom_score(OOM_NEVER, usual_oom_score);
    return child;
}

/* Returns the descriptor that has it, or -1. */
static int hand_down(const struct briefing *briefing)
{
    int fd = memfd_create("ucfs-briefing", 0);

    fcntl(briefing->socket, F_SETFD, 0);
    for (unsigned key = 0; key < WIRE_KEYS; key++)
        if (briefing->fds[key] >= 0)
            fcntl(briefing->fds[key], F_SETFD, 0);
    return fd >= 0 && write(fd, briefing, sizeof(*briefing)) == sizeof(*briefing) ? fd : -1;
}

static _Noreturn void become_successor(const struct briefing *briefing, bool installed,
                                       const char *directory)
{
    char flag[sizeof(TAKE_OVER_FLAG) + 16], failure[PATH_MAX + 128];
    char *const argv[] = {"mount.ucfs", flag, (char *)directory, NULL}; /* the last is for ps */
    int fd = hand_down(briefing);

    set_oom_score(usual_oom_score, NULL);
    snprintf(flag, sizeof(flag), TAKE_OVER_FLAG "%d", fd);
    if (fd >= 0 && installed)
        execv(briefing->installed, argv);
    else if (fd >= 0)
        fexecve(briefing->fds[KEY_PROGRAM], argv, environ);
    snprintf(failure, sizeof(failure), "cannot run %s: %s", briefing->installed, strerror(errno));
    log_message(LOG_ERR, "%s", failure);
    kept_begin(briefing);
    kept_report(REPORT_FAILED, failure, -1);
    _exit(EXIT_MOUNT_FAILED);
}

pid_t launch_successor(struct briefing *briefing, bool installed, const char *directory,
                       int *socket)
{
    pid_t child = fork_daemon(briefing, socket);

    if (child == 0)
        become_successor(briefing, installed, directory);
    return child;
}
