/*
 * The threads that serve requests. One, the leader, reads /dev/fuse and answers each request
 * itself, so a request that RAM can answer wakes no other thread. Before it waits for anything,
 * it gives up the lead, and another is woken to take it only if a request comes meanwhile.
 */
#ifndef UCFS_MOUNT_WORKERS_H
#define UCFS_MOUNT_WORKERS_H

#include <stdbool.h>

#include "libfuse.h"

/* For a successor, before it opens the volume: finds the requests that have yet to be answered. */
void workers_inherit(int fuse, int shadow);

/* Makes ready to start. Logs why, and returns -1, if it cannot. */
int workers_prepare(struct fuse_session *session);

/*
 * Inherited requests are served first, each in a thread of its own; when the last is answered, the
 * keeper is told. When the kernel ends the connection, the workers send this process SIGTERM.
 */
int workers_start(void);

/* For one of those threads: waits until the keeper has been told, as if its own were answered. */
void workers_await_settled(void);

/* Call before waiting, to have other requests served meanwhile. Safe in any thread or lock. */
void workers_hand_over(void);

/* Refuses new requests, and waits for those in progress. */
void workers_drain(void);

/* The same for the leader, which may then close the volume: not even FORGET will use it. */
void workers_finish(void);

/* Ends the threads, once drained. */
void workers_stop(void);

/* For a worker that is about to exit the process: no more is read, and the rest get a moment. */
void workers_leave(void);

#endif
