/* The one directory that a run writes in. It is new, so nothing that was there is touched. */
#ifndef BENCH_SCRATCH_H
#define BENCH_SCRATCH_H

#include <stdbool.h>
#include <stdint.h>

/* Dies unless `parent` is a directory with this many bytes free. */
void scratch_check(const char *parent, uint64_t bytes);

/* Makes the directory and goes into it. Unless it is to be kept, it is removed at exit at latest.
 */
void scratch_enter(const char *parent, bool keep);

/* Writes out all that the kernel holds for the directory's file system. 0 or a negative errno. */
int scratch_sync(void);

/* Goes back, and removes the directory unless it is to be kept. */
void scratch_leave(void);

#endif
