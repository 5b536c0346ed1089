/*
 * How `ucfs restart` asks for a new daemon: an ioctl on the root of the volume. This header is not
 * installed. After an upgrade the command is newer than the daemon, so none of this may change.
 */
#ifndef UCFS_RESTART_H
#define UCFS_RESTART_H

#include <stdint.h>
#include <sys/ioctl.h>

#define RESTART_TEXT_BYTES 8192

struct restart_call {
    /* In: the options to change. Out: why it failed, or nothing if it did not. Ends in a NUL. */
    char text[RESTART_TEXT_BYTES];
};

/* Returns once the new daemon serves, or the old one carries on. ENOTTY: the daemon is too old. */
#define UCFS_IOC_RESTART _IOWR('U', 0xc1, struct restart_call)

#endif
