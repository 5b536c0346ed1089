#include "spin.h"

#include <sched.h>

#include "protocol.h"

#define SPIN_NANOSECONDS 50000
#define STRICT_NANOSECONDS 150000
#define YIELD_NANOSECONDS 10000 /* if it takes longer, another thread has run */
#define PENALTY_MAX 255

/* True if it came in time. The clock is read last, so that losing the CPU counts as a failure. */
static bool poll_briefly(const struct spin *spin, bool (*is_ready)(void *context), void *context)
{
    int64_t now = steady_now();

    for (int64_t deadline = now + (spin->is_strict ? STRICT_NANOSECONDS : SPIN_NANOSECONDS);;) {
        /* Or a thread that was woken on this processor could wait for a whole time slice. */
        sched_yield();
        if (spin->is_strict && steady_now() - now > YIELD_NANOSECONDS)
            return false;

        bool arrived = is_ready(context);
        now = steady_now();
        if (arrived || now > deadline)
            return now <= deadline;
    }
}

bool spin_until(struct spin *spin, bool (*is_ready)(void *context), void *context)
{
    if (spin->skips > 0) {
        spin->skips--;
        return false;
    }
    /* What was there already says nothing about whether polling pays. */
    if (is_ready(context))
        return true;
    if (poll_briefly(spin, is_ready, context)) {
        spin->penalty = spin->is_strict ? spin->penalty * 7 / 8 : spin->penalty / 2;
        return true;
    }
    spin->skips = spin->penalty;
    if (spin->penalty < PENALTY_MAX)
        spin->penalty = 2 * spin->penalty + 1;
    return false;
}
