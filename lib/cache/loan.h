/*
 * A loan is what a caller of ucfs_get() holds: one reference to a blob, with a count of its own.
 * Threads that get the same object count on different loans, and so write no cache line in common.
 * None of this needs a lock.
 */
#ifndef UCFS_CACHE_LOAN_H
#define UCFS_CACHE_LOAN_H

#include "cache/arena.h"

struct loan {
    atomic_uint holders;
    struct blob *blob;
};

/* Takes over one of the caller's references to `blob`. The caller is the first holder. */
struct loan *loan_new(struct blob *blob);

/* The last holder's release frees the loan, and releases the blob. */
void loan_release(struct loan *loan);

#endif
