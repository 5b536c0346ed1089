/* Shows what is on the devices as it stands, without opening the volume. */
#ifndef UCFS_MKFS_DUMP_H
#define UCFS_MKFS_DUMP_H

#include "device_set.h"

/* Needs only device_set_open(), so that it works where the anchors do not. */
int dump_labels(const struct device_set *set, struct ucfs_error *error);

/* `which` is DEVICE:NUMBER, or a number through the whole volume as in user.ucfs.clusters. */
int dump_cluster(const struct device_set *set, const char *which, struct ucfs_error *error);

/* Prints udev's properties for a device, which may be in use. False if it is not ours. */
bool dump_properties(const char *path);

#endif
