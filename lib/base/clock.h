/* The one interface through which time passes. */
#ifndef UCFS_BASE_CLOCK_H
#define UCFS_BASE_CLOCK_H

#include <stdint.h>

#define MILLISECOND 1000000LL
#define SECOND 1000000000LL

/* Both count nanoseconds. */
struct clock {
    int64_t (*wall)(const struct clock *clock);   /* since 1970, for files' times */
    int64_t (*steady)(const struct clock *clock); /* never steps back, for deadlines */
};

extern const struct clock system_clock;

#endif
