#include "spin.h"

#include <sched.h>

#include "protocol.h"

#define SPIN_NANOSECONDS 50000
#define PENALTY_MAX 255

bool spin_until(struct spin *spin, bool (*is_ready)(void *context), void *context)
{
    if (spin->skips > 0) {
        spin->skips--;
        return false;
    }
    /* What was there already says nothing about whether polling pays. */
    if (is_ready(context))
        return true;

    /* The clock is read last, so that losing the CPU counts as a failure. */
    bool arrived;
    for (int64_t deadline = steady_now() + SPIN_NANOSECONDS;;) {
        /* Or a thread that was woken on this processor could wait for a whole time slice. */
        sched_yield();
        arrived = is_ready(context);
        if (steady_now() > deadline)
            break;
        if (arrived) {
            spin->penalty /= 2;
            return true;
        }
    }
    spin->skips = spin->penalty;
    if (spin->penalty < PENALTY_MAX)
        spin->penalty = 2 * spin->penalty + 1;
    return arrived;
}
