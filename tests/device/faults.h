/* Faults in the system calls beneath a file device. Whatever is not faulted reaches the kernel. */
#ifndef UCFS_TESTS_FAULTS_H
#define UCFS_TESTS_FAULTS_H

#include <stdatomic.h>

/* The next `times` calls give `result`: a negative errno, or the most that they may transfer. */
struct fault {
    atomic_int result;
    atomic_int times;
    atomic_int calls; /* faulted or not */
};

extern struct faults {
    struct fault read, write, flush;
    struct fault submit;     /* transfers requests, not bytes */
    struct fault completion; /* of a request in the ring */
    struct fault wait;       /* for a completion */
} faults;

void fault_set(struct fault *fault, int result, int times);
void faults_clear(void);

#endif
