/* Does for UCFS what wipefs does for the file systems that it knows. */
#ifndef UCFS_MKFS_ERASE_H
#define UCFS_MKFS_ERASE_H

#include "offline/offline.h"

/*
 * Removes the labels of up to UCFS_DEVICES_MAX devices, if every one is ours and not in use. With
 * `force`, also of one that shows another signature beside a sound label.
 */
int erase(const char *const *paths, size_t count, bool force, struct ucfs_error *error);

#endif
