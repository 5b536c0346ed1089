#include "fatal.h"

#include <poll.h>
#include <signal.h>
#include <stdatomic.h>
#include <stdbool.h>
#include <unistd.h>

#include "kept.h"

#define PATIENCE_MS 50

static atomic_bool is_dying;
static atomic_uint notices;

void fatal_begin_notice(void)
{
    notices++;
    if (!is_dying)
        return;
    notices--;
    for (;;)
        pause();
}

void fatal_end_notice(void)
{
    notices--;
}

static void on_signal(int number)
{
    is_dying = true;
    for (int waited = 0; notices && waited < PATIENCE_MS; waited++)
        poll(NULL, 0, 1);
    if (notices) {
        /* NOLINTNEXTLINE(bugprone-signal-handler,cert-sig30-c): it is one sendmsg() */
        kept_report_signal(number);
        kill(getpid(), SIGKILL);
    }
    signal(number, SIG_DFL);
    raise(number);
}

void fatal_catch_signals(void)
{
    static const int signals[] = {SIGABRT, SIGBUS, SIGFPE,  SIGILL,  SIGQUIT,
                                  SIGSEGV, SIGSYS, SIGTRAP, SIGXCPU, SIGXFSZ};

    for (size_t i = 0; i < sizeof(signals) / sizeof(*signals); i++) {
        struct sigaction old;

        /* Sanitizers have handlers of their own, which exit. */
        if (sigaction(signals[i], NULL, &old) == 0 && old.sa_handler == SIG_DFL)
            signal(signals[i], on_signal);
    }
}
