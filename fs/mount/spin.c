#include "spin.h"

#include <poll.h>
#include <sched.h>
#include <stdbool.h>
#include <stdint.h>
#include <time.h>

#define SPIN_NANOSECONDS 50000
#define PENALTY_MAX 255

static int64_t now(void)
{
    struct timespec time;

    clock_gettime(CLOCK_MONOTONIC, &time);
    return time.tv_sec * 1000000000LL + time.tv_nsec;
}

static bool is_readable(int fd)
{
    return poll(&(struct pollfd){.fd = fd, .events = POLLIN}, 1, 0) != 0;
}

void spin_until_readable(struct spin *spin, int fd)
{
    if (spin->skips > 0) {
        spin->skips--;
        return;
    }
    /* A request that was already waiting says nothing about whether polling pays. */
    if (is_readable(fd))
        return;

    /* The clock is read last, so that losing the CPU counts as a failure. */
    for (int64_t deadline = now() + SPIN_NANOSECONDS;;) {
        /* Or a thread that was woken on this processor could wait for a whole time slice. */
        sched_yield();

        bool arrived = is_readable(fd);

        if (now() > deadline)
            break;
        if (arrived) {
            spin->penalty /= 2;
            return;
        }
    }
    spin->skips = spin->penalty;
    if (spin->penalty < PENALTY_MAX)
        spin->penalty = 2 * spin->penalty + 1;
}
