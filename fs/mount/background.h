/* Becoming a daemon, in two steps, so that the caller sees every error of the mount. */
#ifndef UCFS_MOUNT_BACKGROUND_H
#define UCFS_MOUNT_BACKGROUND_H

/*
 * Forks, and returns in the child. The parent exits with success at background_release_caller(),
 * or with the child's status if that ends first. Call it before any thread starts. It closes every
 * descriptor but the standard ones and `kept`, which may be -1.
 */
int background_fork(int kept);

/* Leaves the terminal. */
void background_detach(void);

/* Lets the parent go; or in the child's own child, leaves that to the child. */
void background_release_caller(void);
void background_forget_caller(void);

#endif
