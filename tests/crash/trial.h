/* A trial: one volume's life of random work, crashes and recoveries, all decided by one seed. */
#ifndef UCFS_TESTS_TRIAL_H
#define UCFS_TESTS_TRIAL_H

#include "machine.h"

#define CUTS_PER_TRIAL 50

enum scenario {
    ONE_DISK,
    SEVERAL_DISKS,
    IO_ERRORS,    /* on one disk or several */
    FAILING_DISK, /* one of several dies, goes missing, and comes back */
    SCENARIOS,
};

extern const char *const scenario_names[SCENARIOS];

struct plan {
    enum scenario scenario;
    uint64_t seed;
    enum ignored_flush ignored;
    bool takeovers; /* the volume has a shadow, and is often killed and taken over */
    bool verbose;   /* print every operation and device request */
};

struct tally {
#define TALLY(name, help) uint64_t name;
#define LIBRARY TALLY
#include "tally.def"
#undef LIBRARY
#undef TALLY
};

struct violation {
    char message[2048];
};

/* Adds to `tally`. Returns false, and says why, if the volume ever disagreed with the model. */
bool trial_run(const struct plan *plan, struct tally *tally, struct violation *violation);

#endif
