/* Looking inside a volume, without its lock. The library's types cannot meet the model's. */
#ifndef UCFS_TESTS_INSIDE_H
#define UCFS_TESTS_INSIDE_H

#include "trial.h"

/* As host_can_be_taken_over(), but it publishes nothing. */
bool shadow_is_whole(const struct ucfs *volume);

unsigned disks_in_service(const struct ucfs *volume);

/* Adds what a takeover has just met. */
void count_takeover(const struct ucfs *volume, struct tally *tally);

#endif
