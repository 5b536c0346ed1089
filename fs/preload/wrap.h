/*
 * For the files that stand in for libc's functions. Include it first: with 64-bit offsets or
 * fortified calls asked for, libc's headers would rename the very functions that are defined here.
 */
#ifndef UCFS_PRELOAD_WRAP_H
#define UCFS_PRELOAD_WRAP_H

#undef _FILE_OFFSET_BITS
#undef _FORTIFY_SOURCE

#include <dlfcn.h>
#include <stdarg.h>

#include "preload.h"

#define EXPORT __attribute__((visibility("default")))

/* A second name for a wrapper. Off_t has one size on the machines for which this is built. */
#define ALSO(alias, name) __asm__(".globl " #alias "\n.set " #alias ", " #name)

static inline void *find_next(void *_Atomic *next, const char *name)
{
    void *found = atomic_load_explicit(next, memory_order_relaxed);

    if (!found) {
        found = dlsym(RTLD_NEXT, name);
        *next = found;
    }
    return found;
}

/* libc's own function of that name. */
#define NEXT(name)                                   \
    ({                                               \
        static void *_Atomic next;                   \
        (__typeof__(name) *)find_next(&next, #name); \
    })

static inline long with_errno(long result)
{
    if (result >= 0)
        return result;
    errno = (int)-result;
    return -1;
}

/* What the library made of a call, as libc reports it; or if it has passed, `otherwise`. */
#define OR_ELSE(ours, otherwise)                             \
    ({                                                       \
        long result_ = (ours);                               \
        result_ == PASS ? (otherwise) : with_errno(result_); \
    })

/* NOLINTBEGIN(bugprone-macro-parentheses): these take types and whole lists */

/* A function that is left to libc, once `before` has been done. */
#define AFTER(before, type, name, parameters, arguments) \
    EXPORT type name parameters                          \
    {                                                    \
        before;                                          \
        return NEXT(name) arguments;                     \
    }

/* The same, unless `ready` is false. That has set errno. */
#define WHEN(ready, type, name, parameters, arguments) \
    EXPORT type name parameters                        \
    {                                                  \
        return (ready) ? NEXT(name) arguments : -1;    \
    }

/* NOLINTEND(bugprone-macro-parentheses) */

#endif
