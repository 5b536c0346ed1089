/*
 * The daemon's side of the preload library: it serves clients through shared memory, and keeps them
 * in step with the kernel's caches. It knows nothing of FUSE.
 *
 * The rule is that a name is either the kernel's or the clients'. While the kernel holds one,
 * clients are told to use the mount for it; when the kernel asks for one, clients lose their
 * copies. So nothing that the kernel has cached ever needs correcting, except a directory's
 * attributes.
 *
 * Any thread may call these. Until clients_start() has succeeded, they do nothing.
 */
#ifndef UCFS_CLIENTS_H
#define UCFS_CLIENTS_H

#include "protocol.h"

/* None may wait, or call back. */
struct clients_hooks {
    void (*blocking)(void);                  /* as in struct ucfs_hooks */
    bool (*expire_attributes)(uint64_t ino); /* at once; false if the kernel lacks the inode */
    void (*drop_name)(uint64_t parent, const char *name); /* some time soon */
};

/* Before the kernel's first request. `device` is the mount's st_dev. 0 or a negative errno. */
int clients_start(struct ucfs *volume, dev_t device, const struct clients_hooks *hooks);

/*
 * A successor's way, in three steps: before it opens the volume, before host_resume(), and after.
 * Clients notice only a pause. 0 or a negative errno, after which the daemon can only exit.
 */
void clients_inherit(int shadow);
int clients_take_over(struct ucfs *volume, dev_t device, const struct clients_hooks *hooks);
int clients_resume(void);

/* Between the last two, for each inode that the kernel holds. */
void clients_note_inherited(uint32_t ino);

/* Carries out what clients have sent, and lets them go. Nothing else may be running here. */
void clients_stop(void);

/* For the volume's `blocking` hook: another thread serves the clients meanwhile. */
void clients_hand_over(void);

/* Eviction wants this file, so clients are to let go of it unless they have it open. */
void clients_reclaim(uint64_t parent, const char *name);

/* ---- Requests from the kernel (kernel.c) ---- */

/* Before any request whose answer could depend on what clients have sent. May wait. */
void clients_catch_up(void);

/* A name that the kernel is asking for. Until the claim is ended, clients leave it alone. */
struct claim {
    uint64_t key; /* of its directory */
    uint32_t bucket;
};

/* May wait. `adding`: the request may make the name. */
struct claim clients_claim(uint64_t parent, const char *name, bool adding);
void clients_end_claim(struct claim claim);

/* Each of these three says what came of a claim, before it is ended and before the reply. */

/* How many seconds the kernel may remember that the name is absent, if it would like `wanted`. */
double clients_note_absent(struct claim claim, double wanted);

/* The kernel gets a reference. */
void clients_note_held(struct claim claim, const struct ucfs_attr *attr, bool is_new);
void clients_note_renamed(struct claim claim, uint64_t parent, const char *name);

/* Before the references go back to the volume. Does not wait. */
void clients_note_forgotten(uint64_t ino, uint64_t references);

/*
 * Before attributes go to the kernel. May wait, and bring them up to date. False if the kernel must
 * not cache them in case the inode is new to it: it could not be told of a change until it has
 * that.
 */
bool clients_note_attributes(struct ucfs_attr *attr);

/*
 * Around a change to a node's name, mode, owner or controls. If that is a directory, clients forget
 * what they know of all paths. Pass the result of either of the first two to the third. May wait.
 */
bool clients_begin_change(uint64_t ino);
bool clients_begin_change_at(uint64_t parent, const char *name);
void clients_end_change(bool begun);

/* ---- The door (door.c) ---- */

/* Who the kernel says is calling. */
struct visitor {
    uint32_t uid, gid;
    pid_t thread;
};

/* If not, there is no door, and the others here must not be called. */
bool clients_are_served(void);

/* Answers a knock: attaches the visitor, to serve it from directory `top` down. */
int clients_admit(const char *name, uint64_t top, const struct visitor *visitor);

/* Gives the kernel a reference to the handle that `name` stands for. `flags` are 0 for a lookup. */
int clients_open_handle(const char *name, int flags, const struct visitor *visitor,
                        struct ucfs_attr *attr);

/* Has any a file open for writing? Each has its mounts looked at again before it does more. */
bool clients_are_writing(void);

#endif
