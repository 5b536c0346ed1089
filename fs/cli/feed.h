/* Keeps a catalogue up with the files that a volume's daemon sees written and read. */
#ifndef UCFS_CLI_FEED_H
#define UCFS_CLI_FEED_H

#include "catalogue.h"

struct feed {
    struct catalogue *catalogue; /* set by the caller; the rest start as 0 */
    uint64_t cursor;
    unsigned long withheld; /* uses of others' files */
    bool any_own;
};

/* Complains if it fails. The daemon keeps nothing until the first call. */
bool feed_drain(struct feed *feed);

#endif
