/*
 * Adds, replaces and grows the devices of an unmounted volume. Only labels are written, in an order
 * such that a power cut leaves the volume either as it was or as it will be. The next mount puts
 * the new space to use, and restores any second copies that were lost.
 */
#ifndef UCFS_MKFS_RESHAPE_H
#define UCFS_MKFS_RESHAPE_H

#include "device_set.h"

/* Can `count` devices be added, or with `replace` take the place of all that are missing? */
int reshape_check_count(const struct device_set *set, size_t count, bool replace,
                        struct ucfs_error *error);

/* Labels the devices as empty members, in the missing ones' places first. */
int reshape_add(const struct device_set *set, struct device *const *added, size_t count,
                struct ucfs_error *error);

/* Can a device with this label grow to `size`? */
int reshape_check_growth(const char *path, const struct label *label, uint64_t size,
                         struct ucfs_error *error);

/* Moves the backup label to the device's present end. */
int reshape_grow(struct device *device, const struct label *label, struct ucfs_error *error);

#endif
