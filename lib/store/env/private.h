#ifndef UCFS_STORE_ENV_PRIVATE_H
#define UCFS_STORE_ENV_PRIVATE_H

#include "store/env/env.h"

void locks_init(struct env *env);
void locks_destroy(struct env *env);

void buffers_init(struct env *env);
void buffers_destroy(struct env *env);

#endif
