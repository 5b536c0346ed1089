/* A table with a limit: it forgets what was least recently used. */
#ifndef UCFS_CLI_RECENT_H
#define UCFS_CLI_RECENT_H

#include <stddef.h>
#include <stdint.h>
#include <sys/queue.h>

struct recent {
    void *tree;
    TAILQ_HEAD(, recent_entry) by_age;
    size_t bytes, limit;
};

void recent_init(struct recent *table, size_t limit);
void recent_free(struct recent *table);

/* Values belong to the table. A pointer to one is good until the next recent_put(). */
void *recent_get(struct recent *table, uint64_t key);

/* Makes a zeroed value, in place of any that the key had. */
void *recent_put(struct recent *table, uint64_t key, size_t size);
void recent_remove(struct recent *table, uint64_t key);

#endif
