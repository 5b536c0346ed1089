/* Keeps a device to one user at a time, whatever name or loop device it is reached by. */
#ifndef UCFS_DISK_CLAIM_H
#define UCFS_DISK_CLAIM_H

#include "ucfs.h"

/* Descriptors, or -1. */
struct claim {
    int lock;      /* holds our locks: on the image behind a loop device, else on the device */
    int exclusive; /* a block device opened O_EXCL, which keeps out mounts and other mkfs tools */
};

/* Waits for a user that is closing the device. Drop the claim whatever the result. */
int claim_take(struct claim *claim, const char *path, unsigned access, struct ucfs_error *error);
void claim_yield(struct claim *claim);
void claim_announce_close(struct claim *claim);
void claim_drop(struct claim *claim);

#endif
