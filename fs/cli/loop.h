/* For the commands that run until they are told to stop. */
#ifndef UCFS_CLI_LOOP_H
#define UCFS_CLI_LOOP_H

#include <stdbool.h>

/* From now on SIGINT, SIGTERM and SIGHUP only make stop_requested() true. */
void catch_stop_signals(void);
bool stop_requested(void);

/* Sleeps until `file` (or -1) has input, a signal arrives or the time is up. True for input. */
bool wait_for_input(int file, double seconds);

double monotonic_seconds(void);

#endif
