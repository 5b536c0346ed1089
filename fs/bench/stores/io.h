/* File I/O that the stores share. Everything returns 0 or a negative errno. */
#ifndef BENCH_IO_H
#define BENCH_IO_H

#include <limits.h>

#include "stores/store.h"

/* -EBADMSG unless these are exactly the item's bytes. */
int check_entry(const struct item *item, const void *entry, size_t size);

int write_at(int fd, const void *data, size_t size, uint64_t offset);

/* Reads the item from `offset` and checks it. */
int check_at(int fd, const struct item *item, uint64_t offset);

/* Makes a file that is to be shared by many items, and returns its descriptor or dies. */
int create_shared_file(const char *name);

/* If `path` is in a UCFS mount, gives the mount point. */
bool find_ucfs_root(const char *path, char root[PATH_MAX]);

/* An item in a file of its own. Such a place sorts after every offset. */
#define OWN_FILE (1ULL << 63)

enum file_layout {
    ONE_DIRECTORY,
    SQUID_DIRECTORIES,
    HOST_DIRECTORIES,
};

enum {
    SQUID_L1 = 16,
    SQUID_L2 = 256
};

int own_file_put(enum file_layout layout, struct item *item, const void *entry);
int own_file_get(enum file_layout layout, const struct item *item);
int own_file_remove(enum file_layout layout, const struct item *item);

enum {
    OWN_PATH_SIZE = 40
};

void own_file_path(enum file_layout layout, const struct item *item, char path[OWN_PATH_SIZE]);

#endif
