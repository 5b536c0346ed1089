/*
 * Requests in progress. Each worker reads them into a slot of kept memory, so that a successor can
 * answer what a dead daemon had read, and can tell how far that had come.
 */
#ifndef UCFS_MOUNT_REQUESTS_H
#define UCFS_MOUNT_REQUESTS_H

#include <linux/fuse.h>
#include <stdbool.h>
#include <stdint.h>
#include <sys/types.h>

#define REQUESTS_MAX 1024         /* more than a proxy has threads that could all be waiting */
#define TRANSFER_MAX (128 * 1024) /* the most data in a request or a reply */

struct slot;

/* ---- Slots. The caller keeps to one call at a time. ---- */

/* NULL if there is none, or no memory. */
struct slot *slot_take(void);
void slot_give_back(struct slot *slot);

/*
 * For a successor, before it opens the volume: takes the slots whose requests the kernel still
 * waits for, and returns how many. `slots` has room for REQUESTS_MAX.
 */
size_t slots_inherit(int fuse, int shadow, struct slot **slots);

/* ---- The calling worker's ---- */

void request_use_slot(struct slot *slot);

/* As read(2). */
ssize_t request_read(int fuse);

/* An inherited one is begun again. False if too many daemons have died over it. */
bool request_retry(void);

/* It has been answered. */
void request_end(void);

/* The rest of the request follows it. */
struct fuse_in_header *request_header(void);

/* TRANSFER_MAX bytes, which are free in any request but WRITE, SETXATTR and IOCTL. */
char *request_reply_buffer(void);

/* Has the kernel left it to us to clear set-ID bits in this request? libfuse 3.14 does not say. */
bool request_kills_set_id(void);

/* Has a predecessor made its change already? */
bool request_is_done(void);
void request_note_done(void);

/* Makes a call of the library that must not be repeated; or if it has been made, is 0. */
#define ONCE(call) (request_is_done() ? 0 : (request_watch(), request_unwatch(call)))
void request_watch(void);
int request_unwatch(int result);

/* Its reply will give the kernel a reference to this inode, which has been counted. */
void request_note_granted(uint32_t ino);
bool request_has_granted(uint32_t ino);

/* Notes whether it has a claim on its name (clients.h), and returns whether it had. */
bool request_note_claim(bool has_claim);

/* Before the references of a FORGET's inode number `index` go. False if they have gone already. */
bool request_begin_forgetting(size_t index);

#endif
