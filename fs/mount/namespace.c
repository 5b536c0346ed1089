#include "namespace.h"

#include <errno.h>
#include <fcntl.h>
#include <glob.h>
#include <limits.h>
#include <pthread.h>
#include <sched.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include "log.h"

static char chosen[PATH_MAX];
static struct stat identity;

/* Once a namespace has ended, the next one gets its identity. This keeps it from ending. */
static int hold = -1;

/* For a thread in the other namespace: its directory in our /proc. A container's /proc does not
 * have it. */
static _Thread_local int own_proc = -1;

struct visit {
    int (*work)(void *);
    void *argument;
    int result;
};

static int open_if_chosen(const char *path)
{
    int fd = open(path, O_RDONLY | O_NONBLOCK | O_CLOEXEC);
    struct stat status;

    if (fd < 0)
        return -1;
    if (fstat(fd, &status) == 0 && status.st_dev == identity.st_dev &&
        status.st_ino == identity.st_ino)
        return fd;
    close(fd);
    return -1;
}

/* The name that mount(8) gives lasts only as long as it runs. After that, any process will do. */
static int open_chosen(void)
{
    int fd = open_if_chosen(chosen);
    glob_t found = {0};

    if (fd >= 0)
        return fd;
    glob("/proc/[0-9]*/ns/mnt", GLOB_NOSORT, NULL, &found);
    for (size_t i = 0; fd < 0 && i < found.gl_pathc; i++)
        fd = open_if_chosen(found.gl_pathv[i]);
    globfree(&found);
    return fd;
}

static int enter(void)
{
    int fd = open_chosen();

    if (fd < 0)
        return -ESRCH;

    int result = unshare(CLONE_FS) < 0 || setns(fd, CLONE_NEWNS) < 0 ? -errno : 0;

    close(fd);
    return result;
}

static void explain(int error)
{
    if (error == EINVAL)
        log_message(LOG_ERR,
                    "%s is not a mount namespace; give -N a process ID or /proc/PID/ns/mnt",
                    chosen);
    else
        log_message(LOG_ERR, "cannot enter mount namespace %s: %s; %s", chosen, strerror(error),
                    error == EPERM || error == EACCES ? "do it as root" : "check what follows -N");
}

static void *visit_chosen(void *argument)
{
    struct visit *visit = argument;

    own_proc = open("/proc/thread-self", O_PATH | O_CLOEXEC);
    visit->result = enter();
    if (visit->result < 0)
        explain(-visit->result);
    else
        visit->result = visit->work(visit->argument);
    if (own_proc >= 0)
        close(own_proc);
    return NULL;
}

/* In a thread of its own, since entering loses the root and the working directory. */
int namespace_call(int (*work)(void *), void *argument)
{
    struct visit visit = {work, argument, 0};
    pthread_t thread;

    if (!namespace_is_chosen())
        return work(argument);

    int error = pthread_create(&thread, NULL, visit_chosen, &visit);

    if (error) {
        explain(error);
        return -error;
    }
    pthread_join(thread, NULL);
    return visit.result;
}

static int do_nothing(void *argument)
{
    (void)argument;
    return 0;
}

int namespace_choose(const char *name)
{
    bool is_pid = !name[strspn(name, "0123456789")];
    int length = snprintf(chosen, sizeof(chosen), is_pid ? "/proc/%s/ns/mnt" : "%s", name);
    char real[PATH_MAX];

    if (!name[0] || length >= (int)sizeof(chosen))
        return fail("bad value for -N; give a process ID or a mount namespace's file");
    if (stat(chosen, &identity) < 0) {
        explain(errno);
        return -1;
    }
    hold = open_if_chosen(chosen);

    /* A namespace without processes can be found again only by the file that it is bound to. */
    int fd = realpath(chosen, real) ? open_if_chosen(real) : -1;

    if (fd >= 0) {
        memcpy(chosen, real, strlen(real) + 1);
        close(fd);
    }
    return namespace_call(do_nothing, NULL) < 0 ? -1 : 0;
}

void namespace_describe(struct namespace_record *record)
{
    memcpy(record->path, chosen, sizeof(chosen));
    record->device = identity.st_dev;
    record->inode = identity.st_ino;
}

void namespace_resume(const struct namespace_record *record)
{
    memcpy(chosen, record->path, sizeof(chosen));
    identity.st_dev = record->device;
    identity.st_ino = record->inode;
}

int namespace_descriptor(void)
{
    return hold;
}

void namespace_let_go(void)
{
    if (hold >= 0)
        close(hold);
    hold = -1;
}

bool namespace_is_chosen(void)
{
    return chosen[0] != '\0';
}

FILE *namespace_open_table(void)
{
    int fd = openat(own_proc, own_proc < 0 ? "/proc/self/mounts" : "mounts", O_RDONLY | O_CLOEXEC);
    FILE *table = fd < 0 ? NULL : fdopen(fd, "r");

    if (fd >= 0 && !table)
        close(fd);
    return table;
}
