#ifndef UCFS_TESTS_SAMPLE_SUPER_H
#define UCFS_TESTS_SAMPLE_SUPER_H

#include "disk/format.h"

/* The superblock of a volume whose cluster size is one of the six, by `choice`. */
static inline struct superblock sample_super(size_t choice)
{
    return (struct superblock){.version = FORMAT_VERSION,
                               .cluster_size = CLUSTER_SIZE_MIN << choice % 6,
                               .seed = 0x5eed5eed5eed5eed};
}

#endif
