#include "daemon.h"

#include <errno.h>
#include <malloc.h>
#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <sys/prctl.h>
#include <unistd.h>

#include "abort.h"
#include "background.h"
#include "fatal.h"
#include "handover.h"
#include "keeper.h"
#include "kept.h"
#include "log.h"
#include "open.h"
#include "session.h"

/*
 * Once notices are sent, either the daemon or the keeper must live to end the connection. So a
 * daemon then has a process group of its own, and gets this in place of SIGKILL if the keeper dies.
 */
#define ORPHAN_SIGNAL SIGUSR2

static sigset_t stop_signals; /* blocked in every thread, as ORPHAN_SIGNAL is */
static int abort_file = -1;

static void prepare_process(void)
{
    /* Keep the heap close to what is in use: no arena for each thread, and large blocks mapped. */
    mallopt(M_ARENA_MAX, 1);
    mallopt(M_MMAP_THRESHOLD, 128 * 1024);

    fatal_catch_signals();
    signal(SIGPIPE, SIG_IGN);
    signal(SIGTTOU, SIG_IGN); /* it logs to a terminal from outside the keeper's process group */
    sigemptyset(&stop_signals);
    sigaddset(&stop_signals, SIGTERM);
    sigaddset(&stop_signals, SIGINT);
    sigaddset(&stop_signals, SIGHUP);

    sigset_t blocked = stop_signals;
    sigaddset(&blocked, ORPHAN_SIGNAL);
    sigprocmask(SIG_SETMASK, &blocked, NULL);
}

/* Whoever kills a foreground process expects its work to end. Otherwise the proxy comes first. */
static void outlive_keeper(const struct mount_record *record)
{
    if (record->flags & OPTION_FOREGROUND) {
        abort_connection(abort_file);
        raise(SIGKILL);
    }
    kept_give_up();
    log_message(LOG_WARNING,
                "the keeper of %s has died; until the next mount, the daemon cannot be restarted, "
                "or replaced if it dies",
                record->path);
}

static void await_stop(const struct mount_record *record)
{
    sigset_t awaited = stop_signals;
    siginfo_t signal;

    sigaddset(&awaited, ORPHAN_SIGNAL);
    while (TEMP_FAILURE_RETRY(sigwaitinfo(&awaited, &signal)) > 0) {
        /* The kernel's own SIGHUP only says that the keeper died while this was stopped. */
        if (signal.si_signo == SIGHUP && signal.si_code == SI_KERNEL)
            continue;
        if (signal.si_signo != ORPHAN_SIGNAL)
            return;
        if (getppid() != kept_briefing()->keeper)
            outlive_keeper(record);
    }
}

static int serve(void)
{
    const struct mount_record *record = handover_record();

    if (!kept_briefing()->is_stopping)
        await_stop(record);
    kept_report(REPORT_STOPPING, NULL, -1);
    if (session_end() < 0)
        return -1;
    log_message(LOG_INFO, "unmounted %s", record->path);
    return 0;
}

/* ---- The first daemon ---- */

/*
 * A successor has another working directory, and would wait for itself on a path that leads through
 * the mount. So before that is made, the state directory's real path goes into its options.
 */
static void fix_state(struct ucfs *volume, const struct mountpoint *point, struct options *options)
{
    const char *used = host_state_directory(volume);
    char real[PATH_MAX];
    const char *state = realpath(used, real) ? real : used;
    struct ucfs_error error;

    if (!namespace_is_chosen() && mountpoint_covers(point, state))
        handover_give_up("the state directory is inside the mount point");
    else if (options_set_state(options, state, &error) < 0)
        handover_give_up(error.message);
}

static int mount_volume(const struct command *command, struct source *source,
                        struct mountpoint *point)
{
    static struct options for_successors;
    struct mount_record *record = handover_record();
    struct ucfs *volume = open_volume(source, &command->options, point, &stop_signals);

    if (!volume)
        return -1;
    for_successors = command->options;
    fix_state(volume, point, &for_successors);
    record->flags = command->options.flags;
    record->verbose = command->verbose;
    memcpy(record->path, point->path, sizeof(record->path));
    namespace_describe(&record->namespace);
    prctl(PR_SET_PDEATHSIG, ORPHAN_SIGNAL);
    if (session_start(volume, source, &command->options, point) < 0)
        return -1;
    abort_file = abort_open(record->device);
    kept_put(KEY_ABORT, abort_file);
    handover_keep_volume(volume);
    namespace_let_go();
    if (chdir("/") < 0)
        log_message(LOG_WARNING, "cannot leave the working directory: %s", strerror(errno));
    log_message(LOG_INFO, "mounted %s on %s", source->devices, point->path);
    if (record->flags & OPTION_FOREGROUND)
        setpgid(0, 0);
    else
        background_detach();
    handover_announce(volume, &for_successors);
    return 0;
}

int daemon_mount(const struct command *command, struct source *source, struct mountpoint *point)
{
    bool foreground = command->options.flags & OPTION_FOREGROUND;

    if (!foreground && background_fork(namespace_descriptor()) < 0)
        return -1;
    prepare_process();
    log_configure(LOG_TO_STDERR | (foreground ? 0 : LOG_TO_SYSLOG) |
                  (command->verbose ? LOG_VERBOSE : 0));
    if (keeper_start(&(struct keeping){command->argv, point->path, foreground, &stop_signals}) < 0)
        return -1;
    background_forget_caller();
    if (handover_begin() < 0 || mount_volume(command, source, point) < 0)
        return -1;
    session_serve();
    return serve();
}

/* ---- A successor ---- */

static int take_over(const struct mount_record *record, struct ucfs_error *error)
{
    static struct options options;
    static struct mountpoint point;

    options.flags = record->flags;
    memcpy(point.path, record->path, sizeof(point.path));
    namespace_resume(&record->namespace);
    abort_file = kept_take(KEY_ABORT);
    if (options_add(&options, kept_briefing()->options, error) < 0)
        return -1;
    session_inherit_requests();

    struct ucfs *volume = open_inherited_volume(&options, error);
    prctl(PR_SET_PDEATHSIG, ORPHAN_SIGNAL);
    if (!volume || session_take_over(volume, &options, &point, error) < 0)
        return -1;
    handover_announce(volume, &options);
    return 0;
}

int daemon_take_over(int fd)
{
    struct ucfs_error error = {"cannot start; see the system log"};

    prctl(PR_SET_NAME, "mount.ucfs"); /* or it would be that of a descriptor */
    prepare_process();
    setpgid(0, 0);
    if (kept_read_briefing(fd) < 0 || !kept_is_inherited(KEY_MOUNT))
        return fail("%s is only for the keeper of a mount", TAKE_OVER_FLAG);
    if (handover_begin() < 0)
        return -1;

    const struct mount_record *record = handover_record();
    log_configure((record->flags & OPTION_FOREGROUND ? LOG_TO_STDERR : LOG_TO_SYSLOG) |
                  (record->verbose ? LOG_VERBOSE : 0));
    if (take_over(record, &error) < 0) {
        log_message(LOG_ERR, "cannot take over %s: %s", record->path, error.message);
        kept_report(REPORT_FAILED, error.message, -1);
        _exit(EXIT_MOUNT_FAILED); /* closing the volume would commit what it has so far */
    }
    log_message(LOG_INFO, "took over %s", record->path);
    session_serve();
    return serve();
}
