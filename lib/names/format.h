/* Making volumes, for a program that has a person to ask. */
#ifndef UCFS_NAMES_FORMAT_H
#define UCFS_NAMES_FORMAT_H

#include "ucfs.h"

/* May this file, which is not blank, be overwritten? */
typedef bool format_consent(const char *path, uint64_t size);

/*
 * As ucfs_format(). Unless forced, it asks `consent`, which may be NULL, after every other check
 * and before the first write. -ECANCELED if the answer is no.
 */
int format_with_consent(const char *const *paths, size_t count,
                        const struct ucfs_format_options *options, format_consent *consent,
                        struct ucfs_error *error);

#endif
