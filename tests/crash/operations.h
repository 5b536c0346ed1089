/*
 * Each operation makes one random change to the volume, and the same change to the model. It does
 * nothing if the tree offers nothing suitable.
 */
#ifndef UCFS_TESTS_OPERATIONS_H
#define UCFS_TESTS_OPERATIONS_H

#include "world.h"

#define PURGE_SECONDS 2

/* ---- ledger.c ---- */

struct ucfs *volume(const struct world *world);

/* Catches up with what a call evicted or lost on the side. Returns whether the call succeeded. */
bool settle(struct world *world, const char *call, ssize_t result);

/* The file with that inode as it is now, even if only a handle keeps it. */
const struct file *current(const struct world *world, uint64_t ino);

/* As their namesakes in model.h, keeping the handles up to date. */
struct file *edit(struct world *world, const struct file *file);
void purge(struct world *world, const struct file *file);
void replace(struct world *world, uint64_t parent, const char *name);
struct instant *record(struct world *world);

/* Takes a reference, which stays for some operations to come. False if `file` is NULL or gone. */
bool hold(struct world *world, const struct file *file);

/* Picks and holds a file, which may have been unlinked. */
const struct file *hold_regular(struct world *world);

void do_forget(struct world *world);

/* Time passes in no other way, so the promise's deadlines fall due only here. */
void pass_time(struct world *world, int64_t nanoseconds);

/* ---- op_content.c ---- */

/* Pinned files are kept small, so that eviction can always make room. */
bool may_pin(const struct world *world, size_t more);
void write_at(struct world *world, const struct file *file, size_t offset);

void do_append(struct world *world);
void do_write(struct world *world);
void do_truncate(struct world *world);
void do_read(struct world *world);
void do_put(struct world *world);
void do_get(struct world *world);
void do_collocate(struct world *world);

/* ---- op_names.c ---- */

bool set_control(struct world *world, const struct file *file, const char *name, const char *value);

void do_create(struct world *world);
void do_mkdir(struct world *world);
void do_symlink(struct world *world);
void do_remove(struct world *world);
void do_rename(struct world *world);
void do_purge(struct world *world);
void do_setattr(struct world *world);
void do_xattr(struct world *world);
void do_pin(struct world *world);
void do_nomem(struct world *world);

#endif
