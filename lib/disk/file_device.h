/* Block devices and image files, opened for one process alone. */
#ifndef UCFS_DISK_FILE_DEVICE_H
#define UCFS_DISK_FILE_DEVICE_H

#include "disk/device.h"
#include "ucfs_host.h"

enum device_access {
    DEVICE_READ,
    DEVICE_WRITE = 1 << 0,
    DEVICE_UNCLAIMED = 1 << 1, /* keep out only other UCFS programs */
};

/* The caller closes the device through its ops. */
int file_device_open(const char *path, unsigned access, struct device **device,
                     struct ucfs_error *error);

/* The same for a device that a predecessor has shared, whatever has become of its path. */
int file_device_adopt(const struct host_device *held, unsigned access, struct device **device,
                      struct ucfs_error *error);

/* The rest take only devices that those two gave. */

/* As host_share_device(). */
int file_device_share(const struct device *device, struct host_device *held);

/* Fails if it is plain already that file_device_adopt() would. */
int file_device_check_adoption(const struct device *device, struct ucfs_error *error);

int file_device_descriptor(const struct device *device);
bool file_device_is_block(const struct device *device);

/* Drops the kernel's exclusive claim. Other UCFS programs are still kept out. */
void file_device_yield(struct device *device);

/* From now on, a process that wants the device waits for it instead of being refused. */
void file_device_announce_close(struct device *device);

/* Sets the size of an image file. */
int file_device_resize(struct device *device, uint64_t size);

struct path_list {
    char *paths[UCFS_DEVICES_MAX];
    size_t count;
};

/*
 * Splits "DEV:DEV" where that gives paths that exist, as a path may itself hold colons. Free the
 * list whatever the result.
 */
int path_list_split(const char *text, struct path_list *list, struct ucfs_error *error);
void path_list_free(struct path_list *list);

/* Do both paths lead to one device or image? */
bool path_same_device(const char *a, const char *b);

#endif
