#include "base/guard.h"

#include <dlfcn.h>
#include <link.h>
#include <pthread.h>
#include <setjmp.h>
#include <signal.h>

#include "base/base.h"

static const int signals[] = {SIGSEGV, SIGBUS, SIGFPE};
static struct sigaction previous[COUNT_OF(signals)];
static _Thread_local sigjmp_buf *volatile escape __attribute__((tls_model("initial-exec")));

void guard_trip(void)
{
    if (escape)
        siglongjmp(*escape, 1);
}

static void on_fault(int number, siginfo_t *info, void *context)
{
    const struct sigaction *next = previous;

    guard_trip();
    for (size_t i = 0; i < COUNT_OF(signals); i++)
        if (signals[i] == number)
            next = &previous[i];
    if (next->sa_handler == SIG_DFL || next->sa_handler == SIG_IGN) {
        signal(number, SIG_DFL);
        raise(number);
    } else if (next->sa_flags & SA_SIGINFO) {
        next->sa_sigaction(number, info, context);
    } else {
        next->sa_handler(number);
    }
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
    if (dladdr1(previous, &info, (void **)&object, RTLD_DL_LINKMAP) && object->l_name[0])
        dlopen(object->l_name, RTLD_LAZY | RTLD_NOLOAD | RTLD_NODELETE);
}

void guard_install(void)
{
    static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
    struct sigaction ours = {.sa_sigaction = on_fault,
                             .sa_flags = SA_SIGINFO | SA_ONSTACK | SA_NODEFER};

    stay_loaded();
    pthread_mutex_lock(&lock);
    for (size_t i = 0; i < COUNT_OF(signals); i++) {
        struct sigaction current;

        if (sigaction(signals[i], NULL, &current) == 0 && current.sa_sigaction != on_fault)
            sigaction(signals[i], &ours, &previous[i]);
    }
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
