#include "keeper.h"

#include <errno.h>
#include <fcntl.h>
#include <poll.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/prctl.h>
#include <sys/signalfd.h>
#include <sys/socket.h>
#include <sys/wait.h>
#include <unistd.h>

#include "abort.h"
#include "background.h"
#include "kept.h"
#include "launch.h"
#include "log.h"
#include "namespace.h"
#include "protocol.h"

/* It gives up after so many daemons in a row that die: before they have settled, and soon after. */
#define UNSETTLED_MAX 8
#define SHORT_LIVED_MAX 100
#define SHORT_LIFE SECONDS

#define RETRY_PAUSE_MS 100 /* and that much more for each that failed by itself */
#define SILENCE_MS 600000  /* after which one that has yet to serve is taken to be stuck */

struct daemon {
    pid_t pid;
    int socket;
    int64_t serving_since; /* or 0 */
    bool is_on_trial;      /* it is the installed program, with new options, and has not settled */
    int program;           /* owned, or -1. These two count once it is not on trial */
    char options[WIRE_TEXT_BYTES];
    bool is_settled, is_leaving, has_failed, is_finished;
    bool is_reaped, is_stuck;
    int status;
};

static struct {
    struct keeping keeping;
    char directory[PATH_MAX];
    int signals;
    struct briefing briefing;
    char options[WIRE_TEXT_BYTES]; /* for successors */
    bool has_served, is_unkept;
    struct daemon daemon;
    unsigned unsettled, short_lived; /* daemons in a row */
} keeper;

/* ---- What it keeps ---- */

static void keep(unsigned key, int fd)
{
    if (keeper.briefing.fds[key] >= 0)
        close(keeper.briefing.fds[key]);
    keeper.briefing.fds[key] = fd;
}

static void drop_all(void)
{
    for (unsigned key = 0; key < WIRE_KEYS; key++)
        if (key != KEY_ABORT)
            keep(key, -1);
}

static _Noreturn void give_up(const char *why)
{
    log_message(LOG_CRIT, "%s; the mount on %s is dead, so mount the volume again", why,
                keeper.directory);
    drop_all();
    abort_connection(keeper.briefing.fds[KEY_ABORT]);
    exit(EXIT_MOUNT_FAILED);
}

/* So that whatever kills mount.ucfs by name finds only the daemon. */
static void take_name(char **argv)
{
    static char name[] = "ucfs-keeper";
    size_t room = strlen(argv[0]) + 1;

    /* They lie one after another from the first on, however getopt() has sorted the pointers. */
    for (char **argument = argv + 1; *argument; argument++)
        room += strlen(*argument) + 1;
    memset(argv[0], 0, room);
    snprintf(argv[0], room, "%s %s", name, keeper.directory);
    program_invocation_short_name = name;
    prctl(PR_SET_NAME, name);
}

static void note_mounted(void)
{
    keeper.has_served = true;
    take_name(keeper.keeping.argv);
    if (chdir("/") < 0)
        log_message(LOG_WARNING, "cannot leave the working directory: %s", strerror(errno));
    if (!keeper.keeping.is_foreground) {
        background_detach();
        background_release_caller();
    }
}

/* ---- Reports and signals ---- */

/* From now on, a successor is this daemon's like. */
static void end_trial(struct daemon *daemon)
{
    daemon->is_on_trial = false;
    if (daemon->program < 0)
        return;
    keep(KEY_PROGRAM, daemon->program);
    daemon->program = -1;
    memcpy(keeper.options, daemon->options, sizeof(keeper.options));
}

/* Takes over `fd`. */
static void note_serving(struct daemon *daemon, const struct report *report, int fd)
{
    daemon->program = fd;
    memcpy(daemon->options, report->text, sizeof(daemon->options));
    daemon->serving_since = steady_now();
    if (!daemon->is_on_trial)
        end_trial(daemon);
    if (!keeper.has_served)
        note_mounted();
}

static void note_unkept(void)
{
    keeper.is_unkept = true;
    if (keeper.has_served)
        log_message(LOG_WARNING,
                    "the daemon of %s is short of descriptors or memory; until the next mount, it "
                    "cannot be restarted, or replaced if it dies",
                    keeper.directory);
}

static void note_report(const struct report *report, int fd)
{
    struct briefing *briefing = &keeper.briefing;
    struct daemon *daemon = &keeper.daemon;

    switch (report->kind) {
    case REPORT_KEEP:
    case REPORT_DROP:
        keep(report->key % WIRE_KEYS, fd);
        break;
    case REPORT_FAILED:
        daemon->has_failed = true;
        if (daemon->is_on_trial)
            memcpy(briefing->failure, report->text, sizeof(briefing->failure));
        break;
    case REPORT_SERVING:
        note_serving(daemon, report, fd);
        break;
    case REPORT_SETTLED:
        daemon->is_settled = true;
        end_trial(daemon);
        break;
    case REPORT_UNKEPT:
        note_unkept();
        break;
    case REPORT_LEAVING:
        daemon->is_leaving = true;
        end_trial(daemon);
        memcpy(briefing->options, report->text, sizeof(briefing->options));
        briefing->failure[0] = '\0';
        break;
    case REPORT_STOPPING:
        briefing->is_stopping = true;
        break;
    case REPORT_FINISHED:
        daemon->is_finished = true;
        drop_all();
        send(daemon->socket, "", 1, MSG_NOSIGNAL);
        break;
    case REPORT_SIGNAL:
        log_message(LOG_ERR, "daemon %d of %s kills itself, and leaves no core, after: %s",
                    daemon->pid, keeper.directory, strsignal((int)report->key));
        break;
    default:
        break;
    }
}

/* False once all of the daemon's threads have gone, but for any that only send notices. */
static bool take_report(void)
{
    static struct report report;
    _Alignas(struct cmsghdr) char control[CMSG_SPACE(sizeof(int))];
    struct msghdr message = {
        .msg_iov = &(struct iovec){&report, sizeof(report) - 1},
        .msg_iovlen = 1,
        .msg_control = control,
        .msg_controllen = sizeof(control),
    };
    ssize_t length = recvmsg(keeper.daemon.socket, &message, MSG_CMSG_CLOEXEC);
    int fd = -1;

    /* That error only says that it left our answer unread. */
    if (length < (ssize_t)offsetof(struct report, text))
        return length < 0 && (errno == EINTR || errno == ECONNRESET);
    ((char *)&report)[length] = '\0';
    if (CMSG_FIRSTHDR(&message))
        memcpy(&fd, CMSG_DATA(CMSG_FIRSTHDR(&message)), sizeof(fd));
    note_report(&report, fd);
    return true;
}

static void note_exit(pid_t pid, int status)
{
    if (WIFSIGNALED(status) && keeper.has_served)
        log_message(LOG_ERR, "daemon %d of %s died: %s", pid, keeper.directory,
                    strsignal(WTERMSIG(status)));
    else if (WIFSIGNALED(status))
        log_message(LOG_ERR, "the daemon died before it had mounted: %s",
                    strsignal(WTERMSIG(status)));
    if (pid == keeper.daemon.pid) {
        keeper.daemon.is_reaped = true;
        keeper.daemon.status = status;
    }
}

static void signal_daemon(int signal)
{
    if (!keeper.daemon.is_reaped)
        kill(keeper.daemon.pid, signal);
}

static void take_signal(void)
{
    struct signalfd_siginfo signal;
    int status;

    if (read(keeper.signals, &signal, sizeof(signal)) > 0 && signal.ssi_signo != SIGCHLD) {
        keeper.briefing.is_stopping = true;
        signal_daemon((int)signal.ssi_signo);
    }
    for (pid_t pid; (pid = waitpid(-1, &status, WNOHANG)) > 0;)
        note_exit(pid, status);
}

/* Until it has gone, or is stuck. */
static void watch_daemon(struct daemon *daemon)
{
    for (;;) {
        struct pollfd events[] = {{daemon->socket, POLLIN, 0}, {keeper.signals, POLLIN, 0}};
        bool callers_wait = keeper.has_served && !daemon->serving_since;

        if (poll(events, 2, callers_wait ? SILENCE_MS : -1) == 0) {
            signal_daemon(SIGKILL);
            /* One on trial gives way to the old program, unless not even a kill ends it. */
            if (daemon->is_stuck || !daemon->is_on_trial)
                give_up("the new daemon is stuck");
            daemon->is_stuck = true;
        }
        if (events[1].revents)
            take_signal();
        if (events[0].revents && !take_report())
            return;
    }
}

/* ---- Succession ---- */

static _Noreturn void exit_as_daemon(void)
{
    struct daemon *daemon = &keeper.daemon;
    int status;

    drop_all();
    abort_connection(keeper.briefing.fds[KEY_ABORT]); /* an earlier one may have a thread stuck */
    if (!daemon->is_reaped && waitpid(daemon->pid, &status, 0) > 0)
        note_exit(daemon->pid, status);
    exit(daemon->is_reaped && WIFEXITED(daemon->status) ? WEXITSTATUS(daemon->status)
                                                        : EXIT_MOUNT_FAILED);
}

static void note_crash(const struct daemon *daemon)
{
    bool lived = daemon->serving_since && steady_now() - daemon->serving_since > SHORT_LIFE;

    keeper.unsettled = daemon->is_settled ? 0 : keeper.unsettled + 1;
    keeper.short_lived = lived ? 0 : keeper.short_lived + 1;
    keeper.briefing.crashes++;
    if (keeper.unsettled == UNSETTLED_MAX || keeper.short_lived == SHORT_LIVED_MAX)
        give_up("the daemon keeps dying");
    log_message(LOG_WARNING, "starting a new daemon for %s, in place of %d", keeper.directory,
                daemon->pid);
    if (daemon->has_failed)
        poll(NULL, 0, (int)keeper.unsettled * RETRY_PAUSE_MS);
}

static void note_failed_restart(void)
{
    char *failure = keeper.briefing.failure;

    if (!*failure)
        snprintf(failure, WIRE_TEXT_BYTES, "%s died as it started", keeper.briefing.installed);
    log_message(LOG_ERR, "cannot restart the daemon of %s: %s", keeper.directory, failure);
}

static void start_successor(void)
{
    struct daemon last = keeper.daemon, *next = &keeper.daemon;

    close(last.socket);
    if (last.program >= 0)
        close(last.program);
    if (keeper.is_unkept || keeper.briefing.fds[KEY_PROGRAM] < 0)
        give_up("the daemon has died, and cannot be replaced");
    if (last.is_leaving)
        keeper.unsettled = keeper.short_lived = 0;
    else if (last.is_on_trial)
        note_failed_restart();
    else
        note_crash(&last);
    if (!last.is_leaving)
        memcpy(keeper.briefing.options, keeper.options, sizeof(keeper.options));
    keeper.briefing.restarts++;
    *next = (struct daemon){.is_on_trial = last.is_leaving, .program = -1};

    /* The last one may have used up the limit on processes or memory, and be gone in a moment. */
    for (int tries = 1; (next->pid = launch_successor(&keeper.briefing, next->is_on_trial,
                                                      keeper.directory, &next->socket)) < 0;
         tries++) {
        if (tries == UNSETTLED_MAX)
            give_up("no process can be started");
        poll(NULL, 0, tries * RETRY_PAUSE_MS);
    }
}

static _Noreturn void keep_mount(void)
{
    for (;;) {
        watch_daemon(&keeper.daemon);
        if (keeper.daemon.is_finished || !keeper.has_served)
            exit_as_daemon();
        start_successor();
    }
}

int keeper_start(const struct keeping *keeping)
{
    sigset_t watched = *keeping->stop_signals;

    keeper.keeping = *keeping;
    keeper.daemon.program = -1;
    snprintf(keeper.directory, sizeof(keeper.directory), "%s", keeping->directory);
    memset(keeper.briefing.fds, -1, sizeof(keeper.briefing.fds));
    signal(SIGCHLD, SIG_DFL); /* if it is ignored, there is no status to wait for */
    sigaddset(&watched, SIGCHLD);
    sigprocmask(SIG_BLOCK, &watched, NULL);
    keeper.signals = signalfd(-1, &watched, SFD_CLOEXEC | SFD_NONBLOCK);
    keeper.daemon.pid =
        keeper.signals < 0 ? -1 : launch_first(&keeper.briefing, &keeper.daemon.socket);
    if (keeper.daemon.pid < 0)
        return fail("cannot start the daemon: %s", strerror(errno));
    if (keeper.daemon.pid > 0) {
        namespace_let_go();
        keep_mount();
    }
    close(keeper.signals);
    kept_begin(&keeper.briefing);
    return 0;
}
