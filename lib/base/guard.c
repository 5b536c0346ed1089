#include "base/guard.h"

#include <dlfcn.h>
#include <link.h>
#include <pthread.h>
#include <setjmp.h>
#include <signal.h>

#include "base/base.h"

static const int signals[] = {SIGSEGV, SIGBUS, SIGFPE};

/*
 * A handler that displaced ours may pass faults on to it, and then be displaced by ours in turn. So
 * that a fault does not go round in circles, each displaced handler has an entry point of its own.
 */
#define ENTRIES 8

static struct {
    struct sigaction actions[ENTRIES];
    size_t count;
} displaced[COUNT_OF(signals)];

static _Thread_local sigjmp_buf *volatile escape __attribute__((tls_model("initial-exec")));

void guard_trip(void)
{
    if (escape)
        siglongjmp(*escape, 1);
}

static void on_fault(size_t entry, int number, siginfo_t *info, void *context)
{
    const struct sigaction *next = displaced[0].actions;

    guard_trip();
    for (size_t i = 0; i < COUNT_OF(signals); i++)
        if (signals[i] == number)
            next = &displaced[i].actions[entry];
    if (next->sa_handler == SIG_DFL || next->sa_handler == SIG_IGN) {
        signal(number, SIG_DFL);
        raise(number);
    } else if (next->sa_flags & SA_SIGINFO) {
        next->sa_sigaction(number, info, context);
    } else {
        next->sa_handler(number);
    }
}

#define ENTRY_POINT(entry)                                                \
    static void enter_##entry(int number, siginfo_t *info, void *context) \
    {                                                                     \
        on_fault(entry, number, info, context);                           \
    }

ENTRY_POINT(0)
ENTRY_POINT(1)
ENTRY_POINT(2)
ENTRY_POINT(3)
ENTRY_POINT(4)
ENTRY_POINT(5)
ENTRY_POINT(6)
ENTRY_POINT(7)

static void (*const entry_points[ENTRIES])(int, siginfo_t *, void *) = {
    enter_0, enter_1, enter_2, enter_3, enter_4, enter_5, enter_6, enter_7,
};

/* With the entry points all taken, the program's handler stays, and may pass faults on to ours. */
static void displace_handler(size_t which)
{
    struct sigaction *actions = displaced[which].actions, current;
    struct sigaction ours = {.sa_flags = SA_SIGINFO | SA_ONSTACK | SA_NODEFER};
    size_t entry = 0;

    if (sigaction(signals[which], NULL, &current))
        return;
    for (size_t i = 0; i < ENTRIES; i++)
        if (current.sa_sigaction == entry_points[i])
            return;
    while (entry < displaced[which].count && actions[entry].sa_sigaction != current.sa_sigaction)
        entry++;
    if (entry == ENTRIES)
        return;
    if (entry == displaced[which].count)
        actions[displaced[which].count++] = current;
    ours.sa_sigaction = entry_points[entry];
    sigaction(signals[which], &ours, NULL);
}

/*
 * Keeps dlclose() from unmapping this code, be it in libucfs.so or in a plug-in. Removing the
 * handlers instead would not do: one that was installed later still passes its faults on to ours.
 */
static void stay_loaded(void)
{
    struct link_map *object;
    Dl_info info;

    /* The program itself has no name here, and is never unloaded. */
    if (dladdr1(displaced, &info, (void **)&object, RTLD_DL_LINKMAP) && object->l_name[0])
        dlopen(object->l_name, RTLD_LAZY | RTLD_NOLOAD | RTLD_NODELETE);
}

void guard_install(void)
{
    static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;

    stay_loaded();
    pthread_mutex_lock(&lock);
    for (size_t i = 0; i < COUNT_OF(signals); i++)
        displace_handler(i);
    pthread_mutex_unlock(&lock);
}

int guard_run(int (*work)(void *context), void *context)
{
    sigjmp_buf here;
    sigset_t faults;

    /* A fault whose signal is blocked kills the process, handler or no handler. */
    sigemptyset(&faults);
    for (size_t i = 0; i < COUNT_OF(signals); i++)
        sigaddset(&faults, signals[i]);
    pthread_sigmask(SIG_UNBLOCK, &faults, NULL);

    ASSERT(!escape);
    if (sigsetjmp(here, 1)) {
        escape = NULL;
        return -EFAULT;
    }
    escape = &here;

    int result = work(context);
    escape = NULL;
    return result;
}
