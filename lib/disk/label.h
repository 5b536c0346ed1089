/* Reads and writes the superblocks and anchors that make a device part of a volume. */
#ifndef UCFS_DISK_LABEL_H
#define UCFS_DISK_LABEL_H

#include "disk/format.h"

struct label {
    struct superblock super;
    struct anchor anchor; /* the newer of its copies; sequence 0 if neither is sound */
    unsigned newer_copy;
    bool super_sound[2];
    bool anchor_sound[2];
};

/*
 * Fails as superblock_decode() does, or with -EIO, if neither superblock can be used. -ENODATA too
 * if another file system has taken the device, and left only our backup.
 */
int label_read(struct device *device, struct label *label, struct ucfs_error *error);

/* Each writes one copy, without flushing. */
int label_write_super(struct device *device, const struct superblock *super, unsigned copy);
int label_write_anchor(struct device *device, const struct superblock *super,
                       const struct anchor *anchor, unsigned copy);

/* Refuses a size that does not suit the clusters. */
int label_check_size(const char *path, uint64_t size, uint32_t cluster_size,
                     struct ucfs_error *error);

/* Clears both ends of a device, writes both copies of its label, and flushes. */
int label_create(struct device *device, const struct superblock *super,
                 const struct anchor *anchor);

/* Zeroes the superblocks and anchors, sound or not, and flushes. */
int label_erase(struct device *device);

/* What the device holds that is not ours, in words such as "another file system (ext4)". */
struct foreign {
    char words[160];
    bool is_partitioned;
};

/* 1 if it has found something, 0 if not, or -EIO if it cannot tell. */
int signatures_find(const struct device *device, struct foreign *foreign);

/* These take only devices from file_device_open(). */

/* -EEXIST if the device holds a file system, ours included, or a partition table. */
int signatures_refuse(struct device *device, struct ucfs_error *error);

/* The same, for any but ours. */
int signatures_refuse_foreign(struct device *device, struct ucfs_error *error);

/* 1 if every byte of an image file is zero, 0 if not, or a negative errno. */
int signatures_is_blank(struct device *device);

/* Erases those signatures, wherever on the device they are. */
void signatures_wipe(struct device *device);

#endif
