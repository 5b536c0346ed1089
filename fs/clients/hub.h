/*
 * What the files of this folder share. Each calls only those whose sections come before its own.
 *
 * The order lock guards the hub, the clients and their handles. Messages and calls are carried out
 * under it, one at a time, so that a check still holds when the change is made. It is held while
 * the volume waits for room, but not while a file is read. FORGET, which the volume may be waiting
 * for, needs only the lock of holds.c.
 *
 * Lock order: the order lock, that of handles.c, the volume's, and then any other.
 */
#ifndef UCFS_CLIENTS_HUB_H
#define UCFS_CLIENTS_HUB_H

#include <errno.h>
#include <pthread.h>
#include <sys/queue.h>

#include "clients.h"
#include "ucfs_host.h"

#define CLIENTS_MAX 2048
#define HANDLE_CHAINS 16384
#define NOBODY 0 /* in place of a client's id */

/* What the kernel would go by. */
struct identity {
    uint32_t uid, gid; /* for file access */
    uint32_t *groups;  /* owned */
    size_t group_count;
    bool overrides;   /* root, and able to ignore mode bits */
    unsigned *mounts; /* owned: the IDs of those through which it could write when it attached */
    size_t mount_count;
};

enum handle_kind {
    HANDLE_DRAFT,
    HANDLE_PUBLISHED, /* it was a draft */
    HANDLE_COPY,
    HANDLE_APPENDER,
};

/* Unless it is a draft, it has a mark on the board for its name. */
struct handle {
    LIST_ENTRY(handle) chain;
    struct client *client;
    uint16_t index;
    enum handle_kind kind;
    uint32_t ino, bucket;
    bool is_referenced;   /* not if its inode could not be made, or was given up to eviction */
    atomic_bool may_move; /* it has a temporary name, from which a rename need not be waited for */
    uint32_t revoked;     /* the HANDLE_ bits that are in force */
    int verdict;          /* of the first message that failed; then no other is carried out */
    uint64_t size;        /* of a draft or an appender */
};

struct client {
    uint32_t id;      /* one more than its place in hub.by_id */
    uint64_t serial;  /* tells it from others that had that id */
    int socket, bell; /* owned, as is the next; -1 if there is none */
    int process;      /* its directory in /proc */
    char ticket[TICKET_LENGTH];
    struct area *area; /* mapped */
    struct identity identity;
    int64_t verified_at;
    uint64_t top;   /* with a reference */
    bool closed;    /* its messages and calls are ignored; its handles stay until it has gone */
    bool lapsed;    /* its process must be looked at before any more is done for it */
    bool gone;      /* it has hung up, and is freed by its last user */
    unsigned users; /* threads that need it while they do not hold the lock */

    uint64_t head, tail; /* of the ring; `tail` as the present drain saw it */
    uint32_t applied;
    unsigned in_drain;   /* messages, in the present one */
    struct message next; /* a copy of the one at `head` */
    uint64_t calls;      /* a bit for each in progress */
    unsigned last_call;
    uint32_t numbers[NUMBERS];
    uint32_t taken, supplied;
    struct handle *handles[HANDLES]; /* owned */
};

struct hub {
    /* Fixed while it runs. */
    struct ucfs *volume; /* NULL if it does not */
    dev_t device;
    struct clients_hooks hooks;
    struct board *board;
    int bell; /* the daemon's own; -1 without threads */
    int board_fd;
    uint64_t secrets[4];

    pthread_mutex_t order;
    atomic_uint waiters;                  /* for that */
    struct client *by_id[CLIENTS_MAX];    /* owned */
    struct client *admitted[CLIENTS_MAX]; /* those that have not gone */
    atomic_uint count;                    /* of those; may be read without the lock */
    uint64_t serial;
    LIST_HEAD(, handle) chains[HANDLE_CHAINS]; /* by inode */
    unsigned changes;                          /* to directories, under way through the mount */
    uint32_t changed_in;                       /* the epoch that the last of those began or ended */
    int64_t failing_until;                     /* after a store has failed, none is deferred */
    int64_t dropped_at; /* when the kernel was last told to drop a name that it may not have */
    bool is_pausing;    /* nothing more may be deferred, for a change or the end */
    bool stopping;
    bool was_active; /* since the last tick */
};

extern struct hub hub;
extern struct client_counters tally;

/* ---- hub.c ---- */

/* Makes the board. Without threads or a socket, this is all that a fuzzer needs. */
int hub_init(struct ucfs *volume, dev_t device, const struct clients_hooks *hooks);
void hub_destroy(void);

void order_lock(void);
bool order_try_lock(void);
bool order_is_ours(void); /* or is being waited for */
void order_unlock(void);
void order_yield(void); /* to any thread that is waiting for it */

/* A memfd that cannot change size, mapped, and then given these seals too. NULL on failure. */
void *shared_memory(const char *name, size_t size, int seals, int *fd);

uint64_t directory_key(uint64_t ino);
void count_verdict(int verdict);

/* These need the order lock, but for shape_change(). */
void lease_take(uint64_t key, uint32_t holder);
bool lease_is_held(uint64_t key, uint32_t holder);
void shape_change(uint64_t key);
void update_may_defer(void);

/* ---- holds.c: what the kernel holds, and the board's marks. It has a lock of its own. ---- */

void holds_destroy(void);

void mark_add(uint32_t bucket);
void mark_remove(uint32_t bucket);

/* The kernel is asking for the name, or knows it to be absent. It must be marked already. */
void holds_claim(uint32_t bucket);
void holds_end_claim(uint32_t bucket); /* removes the mark too */
double holds_add_absent(uint32_t bucket);
void holds_expire_absent(void);

void holds_add(uint32_t ino, uint32_t bucket);
void holds_move(uint32_t ino, uint32_t bucket);
void holds_forget(uint32_t ino, uint64_t references);
void holds_reset(uint32_t ino); /* it is new, and the kernel has not seen it */

/*
 * Is the name the kernel's? `ino` is what it leads to, or 0. If so, `verdict`, unless it is NULL,
 * is set before the name's mark could go: a client that sees no mark does not wait for it.
 */
bool kernel_holds(uint32_t bucket, uint32_t ino, _Atomic int32_t *verdict);

/* True if the kernel did not have this directory's attributes already. */
bool holds_add_attributes(uint32_t ino);

/* A client has changed the directory. */
void holds_expire_attributes(uint32_t ino);

/* ---- identity.c ---- */

/*
 * Reads it from a process's directory in /proc. -ESRCH if that has ended, and -EPERM if there is
 * something about it that the kernel would enforce and the daemon cannot.
 */
int identity_read(int process, struct identity *identity);
void identity_free(struct identity *identity);

/* May the process still do all that it could? 0, or as above. */
int identity_verify(int process, const struct identity *before);

/* The directory in /proc of a thread's process, or -1. */
int process_open(pid_t thread, pid_t *pid);
bool process_has_thread(int process, pid_t thread);

/* `wanted` is a set of R_OK, W_OK and X_OK. */
bool may_access(const struct identity *identity, const struct ucfs_attr *attr, unsigned wanted);

/* ---- From here on, all need the order lock unless they say otherwise. ---- */

/* ---- walk.c ---- */

struct site {
    struct host_node directory;   /* the last that was reached; the client may search it */
    uint64_t key;                 /* 0 if there is none */
    uint16_t length;              /* of its path */
    char name[UCFS_NAME_MAX + 1]; /* the next after it */
    uint32_t bucket;              /* of that */
};

/* Finds the directory of a plain path. -ENOENT if `site` is as far as it leads. */
int walk(const struct client *client, const char *path, struct site *site);

/* After that, one step further: into `path` itself. */
int walk_into(const struct client *client, const char *path, struct site *site);

/*
 * May the client add, replace or remove the name without the kernel? `found` is what has it now;
 * its number is 0 if nothing does. See kernel_holds() for `verdict`.
 */
int check_change(const struct client *client, const struct site *site, struct host_node *found,
                 _Atomic int32_t *verdict);

/* Makes the site's name a directory, if check_change() allows. */
int add_directory(const struct client *client, const struct site *site, uint32_t mode);

static inline struct ucfs_caller owner_of(const struct client *client)
{
    return (struct ucfs_caller){.uid = client->identity.uid, .gid = client->identity.gid};
}

/* ---- handles.c ---- */

/* NULL if the index is not in use. */
struct handle *handle_at(const struct client *client, unsigned index);

/* Takes over a reference. NULL, with the reference given back, if the index is not free. */
struct handle *handle_add(struct client *client, unsigned index, uint32_t ino);
void handle_name(struct handle *handle, enum handle_kind kind, uint32_t bucket);
void handle_drop(struct handle *handle);

/* Takes a reference for the caller, unless the handle has none. */
bool handle_hold(const struct handle *handle);

bool handles_exist(uint32_t ino);
bool handles_append(uint32_t ino); /* is one of them an appender, and in force? */
void handles_move(uint32_t ino, uint32_t bucket);

/* Shows HANDLE_ bits to a file's clients. Messages that they sent before are still good. */
void handles_warn(uint32_t ino, uint32_t bits);

/* Puts them in force, for all handles but `spared`, and takes back those that are closed. */
void handles_revoke(uint32_t ino, uint32_t bits, const struct handle *spared);

/* ---- client.c ---- */

/* NULL if there are too many. Takes over the identity. The caller closes `area_fd`. */
struct client *client_add(uint64_t top, struct identity *identity, int *area_fd);

/* For good: it has sent nonsense, or is no longer who it was. */
void client_close(struct client *client);

/* If it has lapsed: closes it, unless its process is as it was. */
void client_verify(struct client *client);

/* The next of its reserved inode numbers, or 0. */
uint32_t client_take_number(struct client *client);
void client_supply(struct client *client);

/* Its drafts go with it. */
void client_remove(struct client *client);
void client_put(struct client *client); /* undoes users++ */

/* ---- messages.c ---- */

/* A message whose lengths have been checked. */
struct letter {
    struct message head;
    char path[PATH_BYTES]; /* plain, or empty */
    const char *data;      /* in the ring, where it may change: it is only ever copied */
    _Atomic int32_t *verdict;
};

#define NONSENSE (-EPROTO)

int message_apply(struct client *client, const struct letter *letter);

/* Copies a path out of shared memory. False unless it is plain, and ends within `size`. */
bool path_copy(char to[PATH_BYTES], const char *from, size_t size);

/* ---- rings.c ---- */

/* Carries out, in order, every message that was sent before this call. May wait. */
void rings_drain(void);

/* Revokes a file's handles without losing a message that their clients did not wait for. */
void rings_recall(uint32_t ino, uint32_t bits);

/*
 * Has every client that was last looked at before `time` lapse. Returns when the first of the
 * others was, or 0.
 */
int64_t rings_lapse(int64_t time);

/* ---- call_names.c and call_files.c. Each returns a verdict, and fills in the reply. ---- */

/* A call in progress. */
struct job {
    struct client *client;
    struct question question; /* a copy */
    struct reply reply;
    char *data;    /* in the client's area */
    uint32_t room; /* there */
    struct site site;
};

/* Walks, and tells of the last directory. Leases that if asked, or if the next is absent. */
int job_locate(struct job *job, bool leasing);

int call_probe(struct job *job);
int call_mkdir(struct job *job);
int call_stat(struct job *job);
int call_unlink(struct job *job);
int call_open(struct job *job);
int call_appender(struct job *job);
int call_read(struct job *job);

/* ---- calls.c ---- */

bool calls_are_waiting(void);

/* Answers one, dropping the lock meanwhile. False if there was none. */
bool calls_answer_one(void);

/* ---- serve.c ---- */

/* Watches a client that has just been admitted. */
int serve_client(const struct client *client);

#endif
