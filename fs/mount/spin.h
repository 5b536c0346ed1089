/*
 * Brief polling between requests. A caller that has just had a reply often sends its next request
 * within microseconds, sooner than a sleeping thread could be woken. Where that stops being so
 * (sparse requests, one CPU, a loaded machine) the polls fail, and each failure makes them rarer.
 */
#ifndef UCFS_MOUNT_SPIN_H
#define UCFS_MOUNT_SPIN_H

/* Starts as zeroes. */
struct spin {
    unsigned penalty; /* waits to skip after the next failure */
    unsigned skips;   /* waits still to skip */
};

/* Returns when `fd` is readable, or when it is better to sleep in read(). */
void spin_until_readable(struct spin *spin, int fd);

#endif
