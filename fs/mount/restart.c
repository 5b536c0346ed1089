#include "restart.h"

#include <errno.h>
#include <fcntl.h>
#include <linux/capability.h>
#include <poll.h>
#include <pthread.h>
#include <signal.h>
#include <spawn.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <sys/wait.h>
#include <unistd.h>

#include "handover.h"
#include "kept.h"
#include "log.h"
#include "requests.h"
#include "workers.h"

#define CHECK_MS 20000
#define CONSENT "yes:" /* and the options to use; a program that merely exits does not pass */

/* Only a new state directory must be usable: with the old one, a restart is no worse off. */
#define NEW_STATE "new-state"

/* Explains, and is -1. */
#define refuse(error, ...) (snprintf((error)->message, sizeof((error)->message), __VA_ARGS__), -1)

/* ---- In the installed program ---- */

/* The real path of a directory, of which the end need not exist yet. */
static int resolve(const char *path, char real[PATH_MAX])
{
    char start[OPTIONS_MAX + 1];
    const char *rest = path + strlen(path);

    for (snprintf(start, sizeof(start), "%s", path); !realpath(start, real);) {
        if (errno != ENOENT && errno != EACCES)
            return -1;
        rest = memrchr(path, '/', rest - path);
        snprintf(start, sizeof(start), "%.*s/", (int)(rest - path), path);
    }
    errno = ENOENT;
    if (strstr(rest, "/..") || strlen(real) + strlen(rest) >= PATH_MAX)
        return -1;
    memcpy(real + (real[1] || !*rest ? strlen(real) : 0), rest, strlen(rest) + 1);
    return 0;
}

/* A daemon that opens the volume serves no request, so it would wait for itself there. */
static bool leads_through(const char *path, dev_t device)
{
    char start[PATH_MAX];
    struct stat status;

    for (const char *end = path; *end;) {
        end = strchrnul(end + 1, '/');
        snprintf(start, sizeof(start), "%.*s", (int)(end - path), path);
        if (stat(start, &status) == 0 && status.st_dev == device)
            return true;
    }
    return false;
}

/* Tries to make the first directory that is missing, and leaves nothing behind. */
static bool could_write_in(const char *path)
{
    char start[PATH_MAX];

    for (const char *end = path; *end;) {
        end = strchrnul(end + 1, '/');
        snprintf(start, sizeof(start), "%.*s", (int)(end - path), path);
        if (access(start, F_OK) < 0)
            return mkdir(start, 0700) == 0 && rmdir(start) == 0;
    }
    return access(path, R_OK | W_OK | X_OK) == 0;
}

/* It is this process that looks, since the path may lead into the mount. */
static int check_state(struct options *options, dev_t device, bool is_new, struct ucfs_error *error)
{
    char state[OPTIONS_MAX], real[PATH_MAX];
    struct stat status;

    if (!options_value(options, "state", state))
        return 0;
    if (state[0] != '/')
        return refuse(error, "state=%.900s is relative; give its absolute path", state);
    if (resolve(state, real) < 0)
        return refuse(error, "state=%.900s: %s", state, strerror(errno));
    if (stat(real, &status) == 0 && !S_ISDIR(status.st_mode))
        return refuse(error, "state=%.900s is not a directory", state);
    if (leads_through(real, device))
        return refuse(error, "state=%.900s is inside the mount; choose a directory outside it",
                      state);
    if (is_new && !could_write_in(real))
        return refuse(error, "state=%.900s cannot be made or written: %s", state, strerror(errno));
    return strcmp(state, real) == 0 ? 0 : options_set_state(options, real, error);
}

static int check(char *const *arguments, struct options *options, struct ucfs_error *error)
{
    const char *version = arguments[0], *device = arguments[1], *list = arguments[2];
    bool is_new = strcmp(arguments[3], NEW_STATE) == 0;

    if (strcmp(version, handover_version()) != 0)
        return refuse(error, "mount.ucfs %s cannot take over from this daemon; unmount and mount",
                      ucfs_version());
    if (options_add(options, list, error) < 0 || ucfs_check_options(options->volume, error) < 0)
        return -1;
    return check_state(options, strtoull(device, NULL, 10), is_new, error);
}

int restart_check(char *const arguments[CHECK_ARGUMENTS])
{
    static struct options options;
    struct ucfs_error error;

    if (check(arguments, &options, &error) < 0) {
        fputs(error.message, stderr);
        return -1;
    }
    fprintf(stderr, CONSENT "%s\n", options.volume);
    return 0;
}

/* ---- In the daemon ---- */

static bool has_our(pid_t thread, const char *name)
{
    char path[64];
    struct stat theirs, ours;

    snprintf(path, sizeof(path), "/proc/%d/%s", thread, name);
    if (stat(path, &theirs) < 0)
        return false;
    snprintf(path, sizeof(path), "/proc/self/%s", name);
    return stat(path, &ours) == 0 && theirs.st_dev == ours.st_dev && theirs.st_ino == ours.st_ino;
}

static bool may_remount(pid_t thread)
{
    struct __user_cap_header_struct header = {_LINUX_CAPABILITY_VERSION_3, thread};
    struct __user_cap_data_struct sets[_LINUX_CAPABILITY_U32S_3] = {0};

    return has_our(thread, "ns/user") && syscall(SYS_capget, &header, sets) == 0 &&
           sets[CAP_TO_INDEX(CAP_SYS_ADMIN)].effective & CAP_TO_MASK(CAP_SYS_ADMIN);
}

/*
 * Root in a container must not have root's daemon make directories outside that. Nor may it take
 * RAM, or empty a cache that it was given read-only, unless it could remount as well.
 */
static int check_caller(const struct options *changes, pid_t caller, struct ucfs_error *error)
{
    char state[OPTIONS_MAX];

    if (geteuid() != 0 || (has_our(caller, "ns/mnt") && has_our(caller, "root")))
        return 0;
    if (options_value(changes, "state", state))
        return refuse(error, "state= can be changed only from the daemon's own mount namespace");
    if (changes->volume[0] && !may_remount(caller))
        return refuse(error, "outside the daemon's own mount namespace, changing options needs "
                             "CAP_SYS_ADMIN");
    return 0;
}

static int merge(const char *list, pid_t caller, struct options *merged, struct ucfs_error *error)
{
    struct options changes = {.flags = handover_options()->flags};

    *merged = *handover_options();
    if (options_add(&changes, list, error) < 0 || check_caller(&changes, caller, error) < 0)
        return -1;
    if ((changes.flags ^ merged->flags) & ~OPTION_DEGRADED || changes.security[0])
        return refuse(error, "a restart changes only the volume's own options, such as mem=; for "
                             "the others, use mount -o remount, or unmount and mount");
    return options_add(merged, changes.volume, error) < 0 ? -1 : 0;
}

static bool needs_new_state(const char *list)
{
    const struct options *old = handover_options();
    struct options new = {0};
    char before[OPTIONS_MAX] = "", after[OPTIONS_MAX] = "";

    snprintf(new.volume, sizeof(new.volume), "%s", list);
    options_value(old, "state", before);
    options_value(&new, "state", after);
    return !(old->flags & OPTION_READ_ONLY) && strcmp(before, after) != 0;
}

/* Returns its process ID, or a negative errno. */
static pid_t start_check(const char *program, const char *options, int output)
{
    char device[24];
    const char *state = needs_new_state(options) ? NEW_STATE : "";
    const char *const argv[] = {"mount.ucfs", CHECK_FLAG, handover_version(), device, options,
                                state,        NULL};
    posix_spawn_file_actions_t actions;
    pid_t child;

    snprintf(device, sizeof(device), "%llu", (unsigned long long)handover_record()->device);
    posix_spawn_file_actions_init(&actions);
    posix_spawn_file_actions_adddup2(&actions, output, STDERR_FILENO);

    int error = posix_spawn(&child, program, &actions, NULL, (char *const *)argv, environ);
    posix_spawn_file_actions_destroy(&actions);
    return error ? -error : child;
}

/* What it prints, as far as that fits and comes in time. */
static void await_check(pid_t child, int output, char *said, size_t size)
{
    size_t used = 0;

    while (used < size - 1 &&
           TEMP_FAILURE_RETRY(poll(&(struct pollfd){output, POLLIN, 0}, 1, CHECK_MS)) > 0) {
        ssize_t length = read(output, said + used, size - 1 - used);

        if (length <= 0)
            break;
        used += length;
    }
    said[used] = '\0';
    kill(child, SIGKILL);
    TEMP_FAILURE_RETRY(waitpid(child, NULL, 0));
}

/* It may put the options in other words. */
static int ask_installed(char options[OPTIONS_MAX], struct ucfs_error *error)
{
    const char *program = kept_briefing()->installed;
    char said[sizeof(CONSENT) + OPTIONS_MAX] = "";
    int ends[2];

    if (pipe2(ends, O_CLOEXEC) < 0)
        return refuse(error, "cannot make a pipe: %s", strerror(errno));

    pid_t child = start_check(program, options, ends[1]);
    close(ends[1]);
    if (child > 0)
        await_check(child, ends[0], said, sizeof(said));
    close(ends[0]);
    if (child < 0)
        return refuse(error, "cannot run %.900s: %s", program, strerror(-child));
    if (strncmp(said, CONSENT, strlen(CONSENT)) == 0 && said[strlen(said) - 1] == '\n') {
        *strrchr(said, '\n') = '\0';
        memcpy(options, said + strlen(CONSENT), OPTIONS_MAX);
        return 0;
    }
    if (!*said || strstr(said, CHECK_FLAG))
        return refuse(error, "%.900s does not work, or is too old to take over", program);
    said[strcspn(said, "\n")] = '\0';
    return refuse(error, "%.1000s", said);
}

/* On success the keeper expects this daemon to exit. */
static int prepare(struct ucfs *volume, const char *changes, pid_t caller, struct ucfs_error *error)
{
    struct options merged;

    if (!kept_is_whole())
        return refuse(
            error,
            "the keeper cannot replace this daemon, as the system log says; unmount and mount");
    if (merge(changes, caller, &merged, error) < 0 || ask_installed(merged.volume, error) < 0)
        return -1;

    int err = ucfs_sync(volume);
    if (err)
        return refuse(error, "cannot commit: %s; see the system log", strerror(-err));
    if (host_check_devices(volume, error) < 0)
        return -1;
    if (!host_can_be_taken_over(volume))
        return refuse(error, "unlinked files that are still open are too large to hand over");
    if (!kept_is_whole() || !kept_report(REPORT_LEAVING, merged.volume, -1))
        return refuse(error, "the keeper has gone; unmount and mount");
    return 0;
}

void restart(struct ucfs *volume, const char *changes, pid_t caller, struct ucfs_error *error)
{
    static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER; /* one at a time */

    pthread_mutex_lock(&lock);
    if (prepare(volume, changes, caller, error) < 0) {
        pthread_mutex_unlock(&lock);
        return;
    }
    request_note_done();
    log_message(LOG_NOTICE, "restarting the daemon of %s", handover_record()->path);
    workers_leave();
    _exit(EXIT_SUCCESS);
}
