/* libc's functions that copy, change or end the process. */
#include "wrap.h"

#include <grp.h>
#include <sched.h>
#include <spawn.h>
#include <stdio.h>
#include <sys/fsuid.h>
#include <sys/resource.h>
#include <sys/syscall.h>

#define SYSCALL_ARGUMENTS 6

int capset(void *header, const void *data);

static void with_lock(void (*action)(void))
{
    if (enter()) {
        action();
        leave(0);
    }
}

static void escape_everything(void)
{
    for_each_session(escape_all);
}

static void publish_everything(void)
{
    for_each_session(publish_all);
}

/* ---- Starting and ending ---- */

static _Thread_local bool is_forking __attribute__((tls_model("initial-exec")));

/* Parent and child will share each descriptor's position, which only the kernel can do. */
static void before_fork(void)
{
    is_forking = enter();
    if (is_forking)
        escape_everything();
}

static void after_fork(void)
{
    if (is_forking)
        leave(0);
}

static void after_fork_in_child(void)
{
    if (is_forking)
        forget_after_fork();
    after_fork();
}

__attribute__((constructor)) static void start(void)
{
    pthread_atfork(before_fork, after_fork, after_fork_in_child);
    paths_start();
}

__attribute__((destructor)) static void finish(void)
{
    with_lock(detach_for_good);
}

EXPORT void _exit(int status)
{
    if (any_drafts())
        with_lock(publish_everything);
    NEXT(_exit)(status);
    __builtin_unreachable();
}

EXPORT pid_t _Fork(void)
{
    before_fork();

    pid_t pid = NEXT(_Fork)();
    int err = errno;
    (pid ? after_fork : after_fork_in_child)();
    errno = err;
    return pid;
}

/* A child that shared this process's memory would change the library's state under its parent. */
EXPORT pid_t vfork(void)
{
    return fork();
}

/* ---- Running programs ---- */

static void before_spawning(void)
{
    if (any_openings())
        with_lock(escape_everything);
}

static void detach(void)
{
    with_lock(detach_all);
}

typedef int exec_function(const char *path, char *const argv[], char *const envp[]);

static int exec_list(exec_function *exec, const char *path, const char *first, va_list arguments,
                     bool has_environment)
{
    size_t count = 1;
    va_list counting;

    va_copy(counting, arguments);
    for (const char *argument = first; argument; argument = va_arg(counting, const char *))
        count++;
    va_end(counting);

    /* Not malloc(): this may be a child of fork(), or a signal handler. */
    char **argv = __builtin_alloca(count * sizeof(*argv));
    argv[0] = (char *)first;
    for (size_t i = 1; i < count; i++)
        argv[i] = va_arg(arguments, char *);
    return exec(path, argv, has_environment ? va_arg(arguments, char *const *) : environ);
}

#define EXEC_LIST(name, exec, has_environment)                                 \
    EXPORT int name(const char *path, const char *first, ...)                  \
    {                                                                          \
        va_list arguments;                                                     \
                                                                               \
        va_start(arguments, first);                                            \
        int result = exec_list(exec, path, first, arguments, has_environment); \
        va_end(arguments);                                                     \
        return result;                                                         \
    }

/* clang-format off */
AFTER(detach(), int, execve, (const char *path, char *const argv[], char *const envp[]),
      (path, argv, envp))
AFTER(detach(), int, execv, (const char *path, char *const argv[]), (path, argv))
AFTER(detach(), int, execvp, (const char *path, char *const argv[]), (path, argv))
AFTER(detach(), int, execvpe, (const char *path, char *const argv[], char *const envp[]),
      (path, argv, envp))
AFTER(detach(), int, fexecve, (int fd, char *const argv[], char *const envp[]), (fd, argv, envp))
AFTER(detach(), int, execveat,
      (int at, const char *path, char *const argv[], char *const envp[], int flags),
      (at, path, argv, envp, flags))
EXEC_LIST(execl, execve, false)
EXEC_LIST(execle, execve, true)
EXEC_LIST(execlp, execvpe, false)

AFTER(before_spawning(), int, system, (const char *command), (command))
AFTER(before_spawning(), FILE *, popen, (const char *command, const char *mode), (command, mode))
AFTER(before_spawning(), int, posix_spawn,
      (pid_t *pid, const char *path, const posix_spawn_file_actions_t *actions,
       const posix_spawnattr_t *attributes, char *const argv[], char *const envp[]),
      (pid, path, actions, attributes, argv, envp))
AFTER(before_spawning(), int, posix_spawnp,
      (pid_t *pid, const char *path, const posix_spawn_file_actions_t *actions,
       const posix_spawnattr_t *attributes, char *const argv[], char *const envp[]),
      (pid, path, actions, attributes, argv, envp))

/* These would close the hidden descriptors too. */
AFTER(detach(), int, close_range, (unsigned first, unsigned last, int flags), (first, last, flags))

/* ---- Becoming another. A thread may attach while the call is made, hence twice. ---- */

/* NOLINTBEGIN(bugprone-macro-parentheses): it takes whole lists */
#define AS_ANOTHER(name, parameters, arguments) \
    EXPORT int name parameters                  \
    {                                           \
        detach();                               \
        int result = NEXT(name) arguments;      \
        detach();                               \
        return result;                          \
    }
/* NOLINTEND(bugprone-macro-parentheses) */

AS_ANOTHER(setuid, (uid_t uid), (uid))
AS_ANOTHER(seteuid, (uid_t uid), (uid))
AS_ANOTHER(setreuid, (uid_t real, uid_t effective), (real, effective))
AS_ANOTHER(setresuid, (uid_t real, uid_t effective, uid_t saved), (real, effective, saved))
AS_ANOTHER(setgid, (gid_t gid), (gid))
AS_ANOTHER(setegid, (gid_t gid), (gid))
AS_ANOTHER(setregid, (gid_t real, gid_t effective), (real, effective))
AS_ANOTHER(setresgid, (gid_t real, gid_t effective, gid_t saved), (real, effective, saved))
AS_ANOTHER(setgroups, (size_t count, const gid_t *groups), (count, groups))
AS_ANOTHER(initgroups, (const char *user, gid_t gid), (user, gid))
AS_ANOTHER(capset, (void *header, const void *data), (header, data))
AS_ANOTHER(chroot, (const char *path), (path))
AS_ANOTHER(unshare, (int flags), (flags))
AS_ANOTHER(setns, (int fd, int kind), (fd, kind))

/* These are for one thread, and a session is for all. */
AFTER(with_lock(detach_for_good), int, setfsuid, (uid_t uid), (uid))
AFTER(with_lock(detach_for_good), int, setfsgid, (gid_t gid), (gid))

AFTER(resource == RLIMIT_FSIZE ? detach() : (void)0, int, setrlimit,
      (__rlimit_resource_t resource, const struct rlimit *limit), (resource, limit))
AFTER(resource == RLIMIT_FSIZE && limit ? detach() : (void)0, int, prlimit,
      (pid_t pid, __rlimit_resource_t resource, const struct rlimit *limit, struct rlimit *old),
      (pid, resource, limit, old))

ALSO(_Exit, _exit);
ALSO(setrlimit64, setrlimit);
ALSO(prlimit64, prlimit);
/* clang-format on */

EXPORT int clone(int (*run)(void *), void *stack, int flags, void *argument, ...)
{
    va_list arguments;

    va_start(arguments, argument);
    pid_t *parent_thread = va_arg(arguments, pid_t *);
    void *storage = va_arg(arguments, void *);
    pid_t *child_thread = va_arg(arguments, pid_t *);
    va_end(arguments);
    detach();
    return NEXT(clone)(run, stack, flags, argument, parent_thread, storage, child_thread);
}

EXPORT void closefrom(int first)
{
    detach();
    NEXT(closefrom)(first);
}

EXPORT mode_t umask(mode_t mask)
{
    process_umask = mask & ACCESSPERMS;
    return NEXT(umask)(mask);
}

/* ---- Bare system calls ---- */

static bool is_harmless(long number)
{
    switch (number) {
    case SYS_futex:
    case SYS_gettid:
    case SYS_getpid:
    case SYS_getrandom:
    case SYS_getcpu:
    case SYS_clock_gettime:
    case SYS_sched_yield:
    case SYS_membarrier:
    case SYS_tgkill:
    case SYS_capget:
        return true;
    default:
        return false;
    }
}

static bool changes_the_process(long number)
{
    switch (number) {
    case SYS_setuid:
    case SYS_setreuid:
    case SYS_setresuid:
    case SYS_setfsuid:
    case SYS_setgid:
    case SYS_setregid:
    case SYS_setresgid:
    case SYS_setfsgid:
    case SYS_setgroups:
    case SYS_capset:
    case SYS_chroot:
    case SYS_pivot_root:
    case SYS_unshare:
    case SYS_setns:
    case SYS_umask:
#ifdef SYS_fork
    case SYS_fork:
#endif
    case SYS_clone:
    case SYS_clone3:
    case SYS_execve:
    case SYS_execveat:
    case SYS_close_range:
        return true;
    default:
        return false;
    }
}

EXPORT long syscall(long number, ...)
{
    long a[SYSCALL_ARGUMENTS];
    va_list arguments;

    va_start(arguments, number);
    for (size_t i = 0; i < SYSCALL_ARGUMENTS; i++)
        a[i] = va_arg(arguments, long);
    va_end(arguments);

    if (number == SYS_landlock_restrict_self)
        with_lock(detach_for_good);
    else if (changes_the_process(number) || (number == SYS_close && is_ours((int)a[0])))
        detach();
    else if (!is_harmless(number))
        before_spawning();
    return NEXT(syscall)(number, a[0], a[1], a[2], a[3], a[4], a[5]);
}
