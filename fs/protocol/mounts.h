/* Reads a process's mount table, /proc/PID/mountinfo. */
#ifndef UCFS_PROTOCOL_MOUNTS_H
#define UCFS_PROTOCOL_MOUNTS_H

#include <stdbool.h>
#include <stddef.h>
#include <sys/types.h>

struct mount_entry {
    unsigned id, parent;
    dev_t device;
    const char *point; /* in the table's text */
    bool is_ucfs;
    bool is_writable; /* and neither sync nor dirsync */
};

struct mount_table {
    struct mount_entry *entries;
    size_t count;
    char *text;
};

/* All of a file in /proc, from its start, with a NUL added; or NULL. The caller frees it. */
char *read_proc_file(int fd);

/* On failure the table is empty. */
bool mounts_read(int fd, struct mount_table *table);
void mounts_free(struct mount_table *table);

/* Is anything mounted inside a writable mount of the device? Clients would see through it. */
bool mounts_are_covered(const struct mount_table *table, dev_t device);

#endif
