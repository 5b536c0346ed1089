/*
 * How many references the kernel has to each inode, in kept memory. With OPEN switched off, only
 * these keep an open file from eviction, or an unlinked one from going. A reference is counted
 * before the kernel gets it and until it is back, so a kill can at worst leave one too many.
 */
#ifndef UCFS_MOUNT_REFERENCES_H
#define UCFS_MOUNT_REFERENCES_H

#include <stdint.h>

void references_add(uint32_t ino);
void references_remove(uint32_t ino, uint64_t count);

/* For a successor, before any other thread comes here. */
void references_visit(void (*visit)(uint32_t ino, uint64_t count));

#endif
