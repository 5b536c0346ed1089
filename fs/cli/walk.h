/* Goes through a tree that a proxy is changing, in memory that does not grow with it. */
#ifndef UCFS_CLI_WALK_H
#define UCFS_CLI_WALK_H

#include <stdbool.h>

#include "command.h"

/* Paths start at the volume's root, which is "". */
struct walker {
    enum status (*file)(void *context, int directory, const char *name, const char *path);
    void *context;
};

/* Walks the whole volume, and returns the worst status met. */
enum status walk(int root, const struct walker *walker);

/* Does this errno say that a file has gone, or is not the user's to see? That is no failure. */
bool is_gone_or_denied(int error);

#endif
