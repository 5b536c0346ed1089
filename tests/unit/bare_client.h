/* A client in the daemon's own process, with no socket and no thread, that may say anything. */
#ifndef UCFS_TESTS_BARE_CLIENT_H
#define UCFS_TESTS_BARE_CLIENT_H

#include "hub.h"

void bare_hub_start(struct ucfs *volume);

/* Removes the clients that are left. */
void bare_hub_stop(void);

/* Its group has the same number. */
struct client *bare_client(uint32_t uid);

/* Fills in the lengths, and a stamp if there is none. NULL if it does not fit before the ring's
 * end. */
struct message *bare_send(struct client *client, struct message head, const char *path,
                          const void *data, size_t size);

/* Answers it at once. Any data is in area->data[0]. */
struct reply bare_call(struct client *client, struct question question);

void bare_drain(void);
void bare_remove(struct client *client);

/* The three messages that store a file. Returns the last. */
struct message *bare_store(struct client *client, unsigned handle, const char *path,
                           const char *text);

/* As a LOOKUP. Returns the inode that the kernel then holds, or 0. */
uint64_t bare_kernel_lookup(uint64_t parent, const char *name);
void bare_kernel_forget(uint64_t ino);

#endif
