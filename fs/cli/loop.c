#include "loop.h"

#include <poll.h>
#include <signal.h>
#include <time.h>

static volatile sig_atomic_t stopping;

static void note_stop(int number)
{
    (void)number;
    stopping = 1;
}

void catch_stop_signals(void)
{
    signal(SIGINT, note_stop);
    signal(SIGTERM, note_stop);
    if (signal(SIGHUP, note_stop) == SIG_IGN)
        signal(SIGHUP, SIG_IGN); /* as under nohup */
}

bool stop_requested(void)
{
    return stopping;
}

bool wait_for_input(int file, double seconds)
{
    struct pollfd input = {.fd = file, .events = POLLIN};

    return poll(&input, 1, seconds > 0 && !stopping ? (int)(seconds * 1000) + 1 : 0) > 0;
}

double monotonic_seconds(void)
{
    struct timespec now;

    clock_gettime(CLOCK_MONOTONIC, &now);
    return (double)now.tv_sec + (double)now.tv_nsec / 1e9;
}
