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

/* Shares a claim that is held already, and stays the caller's. Drop this one even on failure. */
int claim_adopt(struct claim *claim, const struct claim *held, unsigned access);

/*
 * Writes that a killed process gave to io_uring may land after it has gone. They keep its open
 * file, and so this lock on it. False if an earlier one does not go.
 */
bool claim_writing(int fd);

void claim_yield(struct claim *claim);
void claim_announce_close(struct claim *claim);
void claim_drop(struct claim *claim);

#endif
