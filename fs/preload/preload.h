/*
 * libucfs-preload.so. Each file calls only those whose sections come before its own, and the
 * wrappers of libc's functions (wrap_*.c) come last.
 *
 * One lock guards everything, but for what says otherwise. It is dropped while a thread waits for
 * a disk or a socket. A call that concerns no UCFS mount does not take it. While a thread is in the
 * library, the wrappers pass its calls straight on, so the code here uses libc as any program does.
 */
#ifndef UCFS_PRELOAD_H
#define UCFS_PRELOAD_H

#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <pthread.h>
#include <stdlib.h>
#include <sys/queue.h>
#include <sys/uio.h>
#include <unistd.h>

#include "protocol.h"

#define DESCRIPTORS_MAX 65536 /* those above are never ours */
#define NAME_CHAINS 4096
#define KNOWN_DIRECTORIES 8192
#define PROBES 8
#define TAGS 8192
#define ADDITION_SLOTS 256

/* A path inside a mount. */
struct target {
    struct session *session;
    char path[PATH_BYTES]; /* plain, from the top of the mount */
    const char *name;      /* its last part */
    uint64_t hash;
};

struct known_directory {
    uint64_t hash; /* of its path */
    uint32_t epoch;
    bool is_absent; /* the facts are then its parent's */
    struct directory_facts facts;
};

/* Which of a run of Squid's names are free. */
struct probe {
    uint64_t key, absent;
    uint32_t first, lease, epoch;
};

/* A file's bytes. A thread that sends them holds a reference while it is out of the library. */
struct buffer {
    atomic_size_t references;
    size_t capacity;
    char bytes[];
};

enum file_kind {
    FILE_DRAFT,     /* new, and unknown to other processes */
    FILE_PUBLISHED, /* it was a draft, and is now only read */
    FILE_COPY,      /* a small file, read whole */
    FILE_APPENDER,
};

/* No other process would choose a temporary name, so nobody need be asked whether it is free. */
enum draft_name {
    NAME_FINAL,
    NAME_OF_MKSTEMP,
    NAME_OF_NGINX,
};

/* One of the session's handles. It lasts while it is open or kept. */
struct file {
    struct session *session;
    uint16_t handle;
    enum file_kind kind;
    unsigned opens;
    int error; /* its bytes could not be stored, or reached; every call now gives this */
    struct ucfs_attr attr; /* a draft has no number until the daemon has heard of it */

    char *path; /* owned */
    uint64_t hash;
    uint32_t epoch; /* in which that led to it */
    bool is_listed; /* under its path. A draft that is not has been unlinked. */
    bool is_kept;
    bool is_unasked; /* a body that came with its header, and has yet to be opened */
    bool is_hot;     /* worth keeping once it is closed */
    LIST_ENTRY(file) chain;
    TAILQ_ENTRY(file) queue; /* among the drafts, or among the kept */

    struct buffer *buffer; /* NULL, or the bytes from `window` to the end */
    uint64_t window;

    /* For a draft, and what becomes of it. */
    uint64_t sent;
    enum draft_name name_kind;
    struct directory_facts directory;
};

TAILQ_HEAD(file_queue, file);

/* One of our descriptors. In the kernel, it is an O_PATH descriptor of the mount. */
struct opening {
    LIST_ENTRY(opening) link;
    struct file *file;
    int fd, flags;
    uint64_t position;
};

/* The connection to one mount's daemon, and all that is known through it. */
struct session {
    const char *top; /* the mount point; never freed */
    dev_t device;
    uint64_t mount_id;
    uint32_t uid, gid;
    unsigned users; /* its mount, its files, and threads that have dropped the lock */
    bool is_dead;   /* nothing more can be sent */

    atomic_int socket, bell; /* hidden descriptors */
    const struct board *board;
    struct area *area;
    uint64_t tail;
    uint32_t messages, numbers_taken; /* ever */
    uint64_t busy_calls;
    pthread_cond_t call_ended;
    char ticket[TICKET_LENGTH + 1];

    struct known_directory directories[KNOWN_DIRECTORIES];
    struct probe probes[PROBES];
    unsigned next_probe;
    uint64_t additions;                     /* names that this process has added, ever */
    uint64_t last_addition[ADDITION_SLOTS]; /* that count, by directory key */

    uint64_t used_handles[HANDLES / 64];
    LIST_HEAD(, file) names[NAME_CHAINS];
    LIST_HEAD(, opening) openings;
    struct file_queue drafts, kept; /* oldest first */
    size_t kept_count, kept_bytes;
    size_t buffered_bytes; /* in all files' buffers */
    struct opens {
        uint8_t tag, count;
    } seen[TAGS]; /* of paths that were opened lately, by hash */
    struct {
        uint32_t tag, bucket;
    } held[TAGS]; /* paths that the kernel held */
};

/* In place of a count or a negative errno: libc is to make the call. */
#define PASS LONG_MIN

static inline const char *last_name(const char *path)
{
    const char *slash = strrchr(path, '/');

    return slash ? slash + 1 : path;
}

/* ---- process.c: the lock, and the table of descriptors ---- */

/* False if this thread is in the library already. Leaving restores errno. */
bool enter(void);
bool try_enter(void);
long leave(long result);
bool is_inside(void);

/* For a wait, without leaving. */
void lock_drop(void);
void lock_take(void);
void lock_wait(pthread_cond_t *condition);

/* These need no lock. An opening that is found without it must not be followed. */
bool is_ours(int fd); /* an opening, or hidden */
bool any_openings(void);
struct opening *opening_of(int fd);

void descriptor_set(int fd, struct opening *opening);

/* Keeps a descriptor of the library's own in *place, out of the program's way. */
bool hide(int fd, atomic_int *place);
void hidden_move(int fd); /* if it is one; the program wants that number */
void hidden_close(atomic_int *place);

/* In a child of fork(): closes the hidden ones, and disowns any others. */
void descriptors_forget(void);

uint64_t random_number(void);
void random_reseed(void);

extern _Atomic mode_t process_umask;

/* ---- channel.c ---- */

struct outgoing {
    enum message_kind kind;
    unsigned handle;
    const char *path;
    const void *data;
    size_t size; /* at most SMALL_FILE_MAX */
    uint32_t mode, epoch;
    int64_t mtime;
};

/* NULL if the daemon has gone. The message is good until the next is sent. */
const struct message *channel_send(struct session *session, const struct outgoing *outgoing);

/* Its verdict. Waits for that unless `is_safe`, which must be worked out after the sending. */
int channel_verdict(struct session *session, const struct message *message, bool is_safe);

/* Waits until all messages have been carried out. */
int channel_barrier(struct session *session);

/* For the next message that takes one. False if there is none. */
bool channel_take_number(struct session *session, struct number *number);

bool channel_is_alive(struct session *session);

/* Why a message could not be sent. */
int channel_error(struct session *session);

/* Has the fallback counted, and is PASS. */
long fall_back(struct session *session, enum fallback reason);

struct exchange {
    enum call_kind kind;
    unsigned handle, body;
    const char *path;
    uint32_t mode, size;
    uint64_t offset;
    bool may_unlock; /* the caller is a user of the session, and will look at all else again */
    struct reply reply;
    struct buffer *data, *body_data; /* the caller's, if there was any */
};

/* Returns the verdict. */
int channel_call(struct session *session, struct exchange *exchange);

struct buffer *buffer_new(size_t capacity);
void buffer_put(struct buffer *buffer); /* needs no lock */

/* ---- session.c ---- */

/* NULL if no daemon there will have us. */
struct session *session_attach(const char *top, dev_t device);

/* Is its mount still what that path leads to? */
bool session_is_at(const struct session *session, const char *path);

void session_hang_up(struct session *session);
void session_put(struct session *session);

/* False if it does not fit. */
bool full_path(const struct session *session, const char *path, char full[PATH_MAX]);
bool door_path(const struct session *session, const char *name, char full[PATH_MAX]);

/* ---- directories.c: what is known of them ---- */

uint64_t path_hash(const char *path, size_t length);

/* Sets its name and hash from its path. */
void target_complete(struct target *target);

/* A call about the target's path, from which whatever can be is learnt. */
int directories_call(const struct target *target, struct exchange *exchange);

/* The facts of the target's directory, asked for if need be. */
int directory_find(const struct target *target, struct directory_facts *facts, uint32_t *epoch);

/* The same, and FALLBACK_FLAGS unless the name is free for as long as their lease lasts. */
int directory_find_free(const struct target *target, struct directory_facts *facts,
                        uint32_t *epoch);

/* After a message has been sent: can the name be changed without waiting for it? */
bool name_is_quiet(const struct session *session, const struct directory_facts *facts,
                   uint32_t epoch, const char *name);
bool directory_is_quiet(const struct session *session, const struct directory_facts *facts);
bool lease_lasts(const struct session *session, const struct directory_facts *facts);
bool is_still_leaf(const struct session *session, const struct directory_facts *facts);

void directory_note_added(const struct target *target, uint64_t key);

/* After a rename that had to wait: has the facts asked for again, if they may be better now. */
void directory_doubt(const struct target *target, const struct directory_facts *facts);

int directory_make(const struct target *target, mode_t mode);

/* ---- files.c: handles, their names and their descriptors ---- */

/* NULL if there are too many. It is not open, listed or kept. */
struct file *file_new(const struct target *target, enum file_kind kind);
void file_free(struct file *file);    /* one that the daemon does not have */
void file_release(struct file *file); /* one that it may have */

uint32_t file_state(const struct file *file);

struct file *file_find(const struct target *target);
struct file *file_find_at(const struct session *session, const char *path, size_t length);
void file_list(struct file *file);
void file_unlist(struct file *file);
bool file_set_path(struct file *file, const struct target *target);
void file_set_published(struct file *file);
void file_target(const struct file *file, struct target *target);

/* Its path is about to lead elsewhere. It may be NULL, and is released if it is not open. */
void file_displace(struct file *file);

/* Takes over the reference. */
void file_set_buffer(struct file *file, struct buffer *buffer);

/* A file that is not open is kept if it is hot, and otherwise released. */
void file_close(struct file *file);

/* False, and it may be gone, if it is not good to open again. */
bool file_reuse(struct file *file);

/* Returns a descriptor, or -1. */
int opening_new(struct file *file, int flags);

/* Leaves the descriptor to the caller, and the file to file_close(). */
void opening_free(struct opening *opening);

/* These two need no lock. The second may say yes wrongly. */
bool any_drafts(void);
bool is_name_of_draft(const char *name);

void files_forget_drafts(void); /* in a child of fork() */

/* ---- drafts.c ---- */

/* A descriptor, a negative errno, or PASS. */
long draft_open(const struct target *target, int flags, mode_t mode, enum draft_name kind);

/* PASS unless it is at the end, or over bytes that have not been sent. */
long draft_write(struct file *file, const struct iovec *parts, int count, uint64_t offset);

/* For any kind of file. A draft is made known to the daemon, so that it has an inode number. */
int file_stat(struct file *file, struct stat *status);

/* False if it is not a draft, or the mode is not a plain one. */
bool draft_chmod(struct file *file, mode_t mode);

/* Gives the daemon all its bytes; and its name, unless it has been unlinked. */
int draft_finish(struct file *file);

/* For a draft, or a file that was one. PASS leaves it under its old name, for the mount to move. */
long draft_rename(struct file *file, const struct target *to);

void draft_touch(struct file *file, bool modified);

/* ---- escape.c: from the library to the mount ---- */

/* Puts a real descriptor of the same file in its place, and frees it. 0 or a negative errno. */
int escape(struct opening *opening);
void escape_all(struct session *session);
void escape_file(struct session *session, const struct stat *status);

/* These show the mount some drafts. "Beneath" includes the path itself. */
void publish_all(struct session *session);
void publish_beneath(struct session *session, const char *path);
void publish_above(const struct target *target); /* so that it is known not to be a directory */
void publish_named(struct session *session, const char *name);

/* ---- paths.c: the process's mounts, and which one a path is in ---- */

/* Needs no lock. If it is false, the path is in none that we could serve. */
bool may_be_inside(int directory, const char *path);

/*
 * Needs no lock, so that other threads do not wait for its two system calls. Looks whether the
 * process's mounts have changed, and returns its user.
 */
uid_t paths_check(void);

#define UNCHECKED ((uid_t)-1)

/* After those. If true, the caller is a user of the target's session. */
bool resolve(const char *path, uid_t user, struct target *target);

/* For a path that could not be resolved, these show the mount the drafts that it may reach. */
void publish_on(dev_t device);
void publish_any_named(const char *name);

void paths_start(void);      /* until then, no path is inside */
void paths_note_chdir(void); /* needs no lock */

/* Each in turn, and then NULL. `cursor` starts at 0. */
struct session *next_session_on(dev_t device, unsigned *cursor);

void for_each_session(void (*visit)(struct session *session));

/* Moves every descriptor to the mount, and hangs up. The next path attaches again. */
void detach_all(void);
void detach_for_good(void);
void forget_after_fork(void);

/* ---- by_descriptor.c. These take the lock themselves. ---- */

#define AT_POSITION (-1) /* as an offset: the descriptor's own */

long descriptor_read(int fd, const struct iovec *parts, int count, off_t offset);
long descriptor_write(int fd, const struct iovec *parts, int count, off_t offset);
long descriptor_seek(int fd, off_t offset, int whence);
long descriptor_stat(int fd, struct stat *status);
long descriptor_chmod(int fd, mode_t mode);
long descriptor_send(int socket, int fd, off_t *offset, size_t size);
long descriptor_map(int fd, size_t size, int protection, int flags, off_t offset, void **address);
long descriptor_close(int fd);

/* Before libc makes any other call with a descriptor. False, with errno set, if it must not. */
bool before_descriptor(int fd);

/* Before one that lists or commits a directory. */
bool before_directory(int fd);

bool before_locking(int fd);

/* Before the number is given to another file. */
void before_replacing(int fd);

/* ---- targets.c ---- */

/* If true, the caller is in the library, and must end. If not, libc may make the call. */
bool target_begin(int directory, const char *path, struct target *target);

/* The same, but if false the caller has yet to call before_path(). `checking`: paths_check(). */
bool target_begin_inside(int directory, const char *path, bool checking, struct target *target);

/* Returns `result`. */
long target_end(const struct target *target, long result);

/* A call with the lock dropped, unless the kernel is known to hold the name. Gives the verdict. */
int target_call(const struct target *target, struct exchange *exchange);

/* These two show the mount the drafts that it could reach by that path, if it is to be used. */
long target_result(const struct target *target, int verdict);
long target_pass(const struct target *target);

struct file *draft_at(const struct target *target);

/* Before libc makes any other call with a path. Takes the lock itself. */
void before_path(int directory, const char *path);

/* Here, as libc's headers would let the compiler assume that it is not NULL. */
bool is_empty_path(const char *path);

/* ---- open.c and by_path.c. These take the lock themselves. ---- */

long path_open(int directory, const char *path, int flags, mode_t mode);
long path_make_temporary(char *pattern, int suffix_length, int flags);
long path_stat(int directory, const char *path, struct stat *status);
long path_unlink(int directory, const char *path);
long path_mkdir(int directory, const char *path, mode_t mode);
long path_rename(int from_directory, const char *from, int to_directory, const char *to);
long path_chmod(int directory, const char *path, mode_t mode);

#endif
