/* Becoming a daemon, in two steps, so that the caller sees every error of the mount. */
#ifndef UCFS_MOUNT_BACKGROUND_H
#define UCFS_MOUNT_BACKGROUND_H

/*
 * Forks, and returns in the child. The parent exits with success at background_detach(), or with
 * the child's status if that ends first. Call it before any thread starts. It closes every
 * descriptor but the standard ones and `kept`, which may be -1.
 */
int background_fork(int kept);

/* Leaves the terminal and lets the parent go. */
void background_detach(void);

#endif
