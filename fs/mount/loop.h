/*
 * A loop device for the kernel to mount in an image's place. No I/O goes through it: it is there
 * because only a fuseblk mount makes umount wait for the daemon and keeps its st_dev, and fuseblk
 * needs a block device.
 */
#ifndef UCFS_MOUNT_LOOP_H
#define UCFS_MOUNT_LOOP_H

#define LOOP_PATH_SIZE 32

/*
 * Attaches one to `image`, if possible with the number that the same path had last time. Returns
 * a descriptor, or -1 if this process cannot have loop devices. The device detaches itself once
 * the descriptor is closed and nothing is mounted on it.
 */
int loop_attach(const char *image, char path[LOOP_PATH_SIZE]);

#endif
