/* Survives faults in code that trusts a mapped file. LMDB 0.9 does, and has no checksums. */
#ifndef UCFS_BASE_GUARD_H
#define UCFS_BASE_GUARD_H

/* Installs the signal handlers, unless they are in place. The library is then never unloaded. */
void guard_install(void);

/*
 * Returns what `work` returns, or -EFAULT if it faults or trips. So `work` must hold no lock, and
 * must leave whatever it allocates where its caller can find it.
 */
int guard_run(int (*work)(void *context), void *context);

/* Abandons the work that this thread is running. Returns if there is none. */
void guard_trip(void);

#endif
