/*
 * Signals that dump core. The kernel first waits for every thread, with all descriptors still open,
 * and one that sends a notice may be waiting for a reply that only a successor could give.
 */
#ifndef UCFS_MOUNT_FATAL_H
#define UCFS_MOUNT_FATAL_H

/* From now on such a signal dumps core if no notice is under way, and is otherwise SIGKILL. */
void fatal_catch_signals(void);

/* Around each notice that may wait. The first never returns once the process is dying. */
void fatal_begin_notice(void);
void fatal_end_notice(void);

#endif
