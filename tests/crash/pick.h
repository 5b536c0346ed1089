/* The random choices that a workload makes. Those that return a file give NULL if there is none. */
#ifndef UCFS_TESTS_PICK_H
#define UCFS_TESTS_PICK_H

#include "world.h"

#define URL_BYTES 64

const struct file *pick_any(struct world *world);
const struct file *pick_regular(struct world *world);

/* NULL stands for the root. */
const struct file *pick_directory(struct world *world);

const char *pick_name(struct world *world);

/* Returns the name of its file in the root. */
const char *pick_url(struct world *world, char url[URL_BYTES]);

/* A length or an offset, up to FILE_BYTES_MAX: mostly small, sometimes several pieces. */
size_t pick_size(struct world *world);

struct bytes pick_bytes(struct world *world, size_t size);

#endif
