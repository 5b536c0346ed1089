/* INIT. The kernel sends it once, so each successor has libfuse answer it again, unheard. */
#ifndef UCFS_MOUNT_HANDSHAKE_H
#define UCFS_MOUNT_HANDSHAKE_H

#include <stdint.h>

#include "libfuse.h"

/* The request, with only the flags that were agreed to. */
struct agreement {
    uint32_t length;
    _Alignas(8) char request[256];
};

/* For the table of operations. */
void handshake_choose(void *context, struct fuse_conn_info *connection);

/* Before there are other threads. Each logs why, and returns -1, if it cannot. */
int handshake(struct fuse_session *session, struct agreement *agreement);
int handshake_again(struct fuse_session *session, const struct agreement *agreement);

#endif
