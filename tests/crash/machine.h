/* A simulated machine: disks, a power supply, a clock, a state directory, and a volume on them. */
#ifndef UCFS_TESTS_MACHINE_H
#define UCFS_TESTS_MACHINE_H

#include "base/base.h"
#include "names/embed.h"
#include "simdisk.h"

#define MACHINE_DISKS_MAX 4
#define NOISE_BYTES (8 * MIB)

/* A copy of the state directory's database. */
struct saved_state {
    uint8_t *data; /* owned */
    size_t size;   /* 0 if there was none */
};

struct machine {
    struct power power; /* first, for its callback */
    struct clock clock;
    int64_t now; /* nanoseconds; only tests move it */
    struct simdisk disks[MACHINE_DISKS_MAX];
    bool unplugged[MACHINE_DISKS_MAX];
    unsigned disk_count;
    char *state_dir;
    struct saved_state state_at_cut;

    int shadow;        /* the volume's; -1 unless machine_add_shadow() was called */
    int shadow_at_cut; /* a copy, or -1 */
    bool keeps_shadow; /* the next cut may be a kill, so it must make that copy */
    void (*observe_cut)(void *observer);
    void *observer;

    bool threaded; /* the volume runs its own threads, on the system's clock */
    bool verbose;  /* show the library's log */
    struct ucfs_hooks hooks;
    _Atomic unsigned warnings; /* lines logged at LOG_WARNING or worse */
    bool copy_missed;    /* the volume has said that it could not keep two copies of some file */
    struct ucfs *volume; /* NULL unless open */
    struct ucfs_error error;
};

/* `sizes` has one for each disk, then a 0. The volume is formatted, but not yet open. */
struct machine *machine_new(uint64_t seed, uint32_t cluster_size, const uint64_t *sizes);
void machine_free(struct machine *machine);

/* These return what the library does. `options` need not name the state directory. */
int machine_open(struct machine *machine, const char *options);
int machine_close(struct machine *machine);

/* From now on the volume is opened with a shadow. */
void machine_add_shadow(struct machine *machine);

/* After a KILL. The caller goes on with host_inherit() and host_resume(). */
int machine_take_over(struct machine *machine, const char *options);

enum crash {
    POWER_CUT,
    KILL
};

/* Ends the volume at the cut that has happened, or else now, and brings the power back. */
void machine_crash(struct machine *machine, enum crash crash);

struct timespec machine_time(const struct machine *machine);

void machine_save_state(const struct machine *machine, struct saved_state *saved);
void machine_restore_state(const struct machine *machine, const struct saved_state *saved);
void machine_delete_state(const struct machine *machine);

/* Makes a directory, on tmpfs if there is one. remove_scratch_dir() frees the name too. */
char *make_scratch_dir(void);
void remove_scratch_dir(char *path);

/* NOISE_BYTES of fixed random bytes, to cut files' contents from. */
const uint8_t *noise(void);

#endif
