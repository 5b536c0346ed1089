/*
 * The threads that serve requests. One, the leader, reads /dev/fuse and answers each request
 * itself, so a request that RAM can answer wakes no other thread. Before it waits for anything,
 * it gives up the lead, and another is woken to take it only if a request comes meanwhile.
 */
#ifndef UCFS_MOUNT_WORKERS_H
#define UCFS_MOUNT_WORKERS_H

#include <stdbool.h>

#include "libfuse.h"

#define WORKERS_MAX 1024          /* more than a proxy has threads that could all be waiting */
#define TRANSFER_MAX (128 * 1024) /* the most data in a request or a reply */

/* When the kernel ends the connection, the workers send this process SIGTERM. */
int workers_start(struct fuse_session *session);

/* Call before waiting, to have other requests served meanwhile. Safe in any thread or lock. */
void workers_hand_over(void);

/* Has the kernel left it to us to clear set-ID bits in this request? libfuse 3.14 does not say. */
bool workers_request_kills_set_id(void);

/* TRANSFER_MAX bytes of the calling worker's, free in any request but WRITE and SETXATTR. */
char *workers_reply_buffer(void);

/* Refuses new requests, and waits for those in progress. */
void workers_drain(void);

/* The same for the leader, which may then close the volume: not even FORGET will use it. */
void workers_finish(void);

/* Ends the threads, once drained. */
void workers_stop(void);

#endif
