/*
 * Brief polling between requests. A caller that has just had a reply often sends its next request
 * within microseconds, sooner than a sleeping thread could be woken. Where that stops being so
 * (sparse requests, one CPU, a loaded machine) the polls fail, and each failure makes them rarer.
 */
#ifndef UCFS_PROTOCOL_SPIN_H
#define UCFS_PROTOCOL_SPIN_H

#include <stdbool.h>

/* Starts as zeroes, but for `is_strict`. */
struct spin {
    /*
     * For when both sides poll. On busy processors each would then succeed about every other time,
     * and waste more than it saved. A strict one polls longer, but only while no other thread wants
     * the processor, and goes on only while nearly all polls succeed.
     */
    bool is_strict;
    unsigned penalty; /* waits to skip after the next failure */
    unsigned skips;   /* waits still to skip */
};

/* False if it is better to sleep. */
bool spin_until(struct spin *spin, bool (*is_ready)(void *context), void *context);

#endif
