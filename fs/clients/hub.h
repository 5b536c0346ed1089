/*
 * What the files of this folder share. Each calls only those whose sections come before its own.
 *
 * The order lock guards the hub, the clients and their handles. Messages and calls are carried out
 * under it, one at a time, so that a check still holds when the change is made. It is held while
 * the volume waits for room, but not while a file is read. FORGET, which the volume may be waiting
 * for, needs only the lock of holds.c.
 *
 * Lock order: the order lock, that of handles.c, the volume's, and then any other.
 *
 * Clients, their handles, the board and what the kernel holds are in kept memory. A kill may leave
 * a mark too many on the board, which only sends clients to the mount, but never one too few. And a
 * reference is recorded after it is taken, and struck off before it is given back.
 */
#ifndef UCFS_CLIENTS_HUB_H
#define UCFS_CLIENTS_HUB_H

#include <errno.h>
#include <pthread.h>
#include <sys/queue.h>

#include "clients.h"
#include "kept.h"
#include "ucfs_host.h"

#define CLIENTS_MAX 2048
#define HANDLE_CHAINS 16384
#define CLIENT_MOUNTS_MAX 4096
#define RETRIES_MAX 5 /* of a message or a call that daemons die over */
#define NOBODY 0      /* in place of a client's id */

/* What the kernel would go by. */
struct identity {
    uint32_t uid, gid; /* for file access */
    uint32_t *groups;  /* owned, except by a client's */
    size_t group_count;
    bool overrides;   /* root, and able to ignore mode bits */
    unsigned *mounts; /* likewise: the IDs of those through which it could write when it attached */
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

/* The keeper has a client's descriptors under these keys. */
enum {
    CLIENT_AREA,
    CLIENT_SOCKET,
    CLIENT_BELL,
    CLIENT_PROCESS,
    CLIENT_KEYS
};

/* A successor takes over those that are welcomed, and renews their pointers and descriptors. */
struct client {
    bool is_welcomed; /* and has not gone */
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
    unsigned in_drain;                  /* messages, in the present one */
    unsigned retries;                   /* of the message at `head`, by successors */
    struct message next;                /* a copy of the one at `head` */
    uint64_t calls;                     /* a bit for each in progress */
    uint64_t repeated;                  /* and for each that a predecessor had taken */
    _Atomic uint64_t calls_done[CALLS]; /* for host_watch() */
    uint8_t call_retries[CALLS];
    unsigned last_call;
    uint32_t numbers[NUMBERS];
    uint32_t taken, supplied;
    uint32_t spent; /* a number whose reference goes when the present message is over, or 0 */
    struct handle *handles[HANDLES]; /* NULL, or its place in the next */
    struct handle handle_room[HANDLES];
    unsigned mount_room[CLIENT_MOUNTS_MAX]; /* these two are for its identity */
    uint32_t group_room[NGROUPS_MAX];
};

/* The message that is being carried out, and how things stood before it. */
struct progress {
    uint32_t client; /* its id; NOBODY if there is none */
    uint64_t head;
    uint32_t applied, taken;
    bool had_handle;
    uint64_t size;         /* of that */
    _Atomic uint64_t done; /* for host_watch() */
    uint64_t key;          /* these two are of the name that it gives */
    uint32_t bucket;
};

/* The part of the hub that is in kept memory. */
struct hub_record {
    uint64_t secrets[4];
    uint64_t serial;
    unsigned changes;    /* to directories, under way through the mount */
    uint32_t changed_in; /* the epoch that the last of those began or ended */
    struct progress progress;
};

struct hub {
    /* Fixed while it runs. */
    struct ucfs *volume; /* NULL if it does not */
    dev_t device;
    struct clients_hooks hooks;
    struct board *board;
    int bell;     /* the daemon's own; -1 without threads */
    int board_fd; /* read-only */
    struct hub_record *record;

    pthread_mutex_t order;
    atomic_uint waiters;                       /* for that */
    struct client *by_id[CLIENTS_MAX];         /* owned */
    struct client *admitted[CLIENTS_MAX];      /* those that have not gone */
    atomic_uint count;                         /* of those; may be read without the lock */
    LIST_HEAD(, handle) chains[HANDLE_CHAINS]; /* by inode */
    int64_t failing_until;                     /* after a store has failed, none is deferred */
    int64_t dropped_at; /* when the kernel was last told to drop a name that it may not have */
    bool is_pausing;    /* nothing more may be deferred, for a change or the end */
    bool stopping;
    bool was_active; /* since the last tick */
};

extern struct hub hub;
extern struct client_counters tally;

/* ---- hub.c ---- */

/* NULL if there is no memory. */
struct hub_record *hub_map_record(void);

/* Makes the board, or inherits it. Without threads or a socket, this is all that a fuzzer needs. */
int hub_init(struct ucfs *volume, dev_t device, const struct clients_hooks *hooks);
void hub_destroy(void);

void order_lock(void);
bool order_try_lock(void);
bool order_is_ours(void); /* or is being waited for */
void order_unlock(void);
void order_yield(void); /* to any thread that is waiting for it */

/* Maps `*fd`; or if that is -1, a new memfd that cannot change size. NULL on failure. */
void *shared_memory(const char *name, size_t size, int *fd);

uint64_t directory_key(uint64_t ino);
void count_verdict(int verdict);

/* These need the order lock, but for shape_change(). */
void lease_take(uint64_t key, uint32_t holder);
bool lease_is_held(uint64_t key, uint32_t holder);
void shape_change(uint64_t key);
void update_may_defer(void);

/* ---- holds.c: what the kernel holds, and the board's marks. It has a lock of its own. ---- */

int holds_init(void);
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

/* Makes the site's name a directory, if check_change() allows. `done` may be NULL. */
int add_directory(const struct client *client, const struct site *site, uint32_t mode,
                  _Atomic uint64_t *done);

static inline struct ucfs_caller owner_of(const struct client *client)
{
    return (struct ucfs_caller){.uid = client->identity.uid, .gid = client->identity.gid};
}

/* ---- handles.c ---- */

/* NULL if the index is not in use. */
struct handle *handle_at(const struct client *client, unsigned index);

/*
 * Give its index, inode and kind, and unless it is a draft its bucket and size. Takes over a
 * reference. NULL, with the reference given back, if the index is not free.
 */
struct handle *handle_add(struct client *client, struct handle handle);
void handle_name(struct handle *handle, enum handle_kind kind, uint32_t bucket);
void handle_drop(struct handle *handle);

/* Makes one that a predecessor had this daemon's. It does not take the reference. */
void handle_inherit(struct client *client, unsigned index);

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

/* Has the keeper hold it, once it has all its descriptors. */
bool client_keep(struct client *client, int area_fd);

/* The one that had this id, in kept memory; NULL past the last. */
struct client *client_record(uint32_t id);

/* Makes that this daemon's, without its references. If it cannot, it is no client any more. */
bool client_inherit(struct client *client, uint32_t id);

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

/* A predecessor made this message's change to the volume, and may have got no further. */
void message_complete(struct client *client, const struct message *head);

/* Copies a path out of shared memory. False unless it is plain, and ends within `size`. */
bool path_copy(char to[PATH_BYTES], const char *from, size_t size);

/* ---- rings.c ---- */

/* Carries out, in order, every message that was sent before this call. May wait. */
void rings_drain(void);

/* Finishes the message that a predecessor was at, or undoes it so that it is carried out again. */
void rings_recover(void);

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
    _Atomic uint64_t *done; /* for host_watch(); set if a predecessor has made its change */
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

/* Asks again for those that a predecessor had taken and not answered. */
void calls_recover(struct client *client);

/* Answers one, dropping the lock meanwhile. False if there was none. */
bool calls_answer_one(void);

/* ---- serve.c ---- */

/* Watches a client that has just been admitted. */
int serve_client(const struct client *client);

/* Starts the threads, for the clients that there are. */
int serve_start(void);

#endif
