/* A small volume in memory, without threads and with a stopped clock, so that a run repeats. */
#ifndef UCFS_TESTS_SCRATCH_H
#define UCFS_TESTS_SCRATCH_H

#include "disk/format.h"
#include "names/embed.h"

#define SCRATCH_BYTES (4 * MIB)
#define SCRATCH_PAGE "http://example.com/"

/* The device, and its superblock. */
extern uint8_t *scratch_disk;
extern struct superblock scratch_super;

/* The files in the root that hold scratch_content(), as far as their size. */
extern const struct scratch_file {
    const char *url;
    size_t size;
} scratch_files[];
extern const size_t scratch_file_count;

const uint8_t *scratch_content(size_t file);

/* Puts the device back as it was first made: closed, with a bit of everything, and no snapshot. */
void scratch_reset(void);

/* The state directory, which goes at exit. */
const char *scratch_state(void);

/* NULL if the library refuses the device, which it must explain. */
struct ucfs *scratch_open(void);

/* Reads every name, attribute and byte. Returns how many names there were. */
size_t scratch_walk(struct ucfs *volume);

/* Writes, renames and deletes, whatever the results, and closes the volume. */
void scratch_churn_and_close(struct ucfs *volume);

#endif
