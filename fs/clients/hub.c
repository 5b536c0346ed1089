/* The hub, its lock and its board. */
#include "hub.h"

#include <fcntl.h>
#include <linux/fs.h>
#include <sched.h>
#include <stdio.h>
#include <sys/ioctl.h>
#include <sys/mman.h>
#include <sys/random.h>
#include <unistd.h>

#define NO_USER ((uid_t)-2)
#define HOLDER_BITS 12
#define LOCK_TRIES 200 /* about as long as a message takes */

_Static_assert(CLIENTS_MAX < 1 << HOLDER_BITS, "a lease has room for an id");

struct hub hub;
struct client_counters tally;

static struct kept_table record_table = KEPT_TABLE(KEY_HUB, sizeof(struct hub_record), 1);

/* Sealed, or a client could cut it short and kill the daemon with SIGBUS. */
static int new_memory_file(const char *name, size_t size)
{
    int fd = memfd_create(name, MFD_CLOEXEC | MFD_ALLOW_SEALING);

    if (fd < 0 || (ftruncate(fd, (off_t)size) == 0 &&
                   fcntl(fd, F_ADD_SEALS, F_SEAL_SHRINK | F_SEAL_GROW | F_SEAL_SEAL) == 0))
        return fd;
    close(fd);
    return -1;
}

void *shared_memory(const char *name, size_t size, int *fd)
{
    if (*fd < 0 && (*fd = new_memory_file(name, size)) < 0)
        return NULL;

    void *memory = mmap(NULL, size, PROT_READ | PROT_WRITE, MAP_SHARED, *fd, 0);
    if (memory != MAP_FAILED)
        return memory;
    close(*fd);
    return NULL;
}

/*
 * A seal against writing would shut out a successor too. So clients get a read-only descriptor. The
 * mode and the owner keep them from opening it afresh, and the immutable flag keeps even root.
 * Root may do only as much of that as it is allowed, and a predecessor will have done it already.
 */
static int open_for_clients(int fd)
{
    char path[32];

    if ((fchmod(fd, S_IRUSR | S_IRGRP | S_IROTH) < 0 || fchown(fd, NO_USER, -1) < 0) &&
        errno != EPERM && errno != EINVAL)
        return -1;
    ioctl(fd, FS_IOC_SETFLAGS, &(int){FS_IMMUTABLE_FL});
    snprintf(path, sizeof(path), "/proc/self/fd/%d", fd);
    return open(path, O_RDONLY | O_CLOEXEC);
}

/* Last of all, since a successor that finds a board expects the rest. */
static int map_board(void)
{
    int fd = kept_take(KEY_BOARD);

    hub.board = shared_memory("ucfs-board", sizeof(*hub.board), &fd);
    if (!hub.board)
        return -errno;
    hub.board_fd = open_for_clients(fd);

    int err = hub.board_fd >= 0 && kept_put(KEY_BOARD, fd) ? 0 : -errno;
    close(fd);
    return err;
}

struct hub_record *hub_map_record(void)
{
    return hub.record = kept_table_make(&record_table, 0);
}

int hub_init(struct ucfs *volume, dev_t device, const struct clients_hooks *hooks)
{
    if (!hub_map_record() || holds_init())
        return -ENOMEM;
    if (!kept_is_inherited(KEY_BOARD) && getrandom(hub.record->secrets, sizeof(hub.record->secrets),
                                                   0) != sizeof(hub.record->secrets))
        return -errno;

    int err = map_board();
    if (err)
        return err;
    pthread_mutex_init(&hub.order, NULL);
    hub.device = device;
    hub.hooks = *hooks;
    hub.bell = -1;
    hub.stopping = hub.is_pausing = false;
    hub.failing_until = 0;
    hub.volume = volume;
    host_set_counters(volume, &tally);
    return 0;
}

void hub_destroy(void)
{
    hub.volume = NULL;
    munmap(hub.board, sizeof(*hub.board));
    close(hub.board_fd);
    kept_table_close(&record_table);
    pthread_mutex_destroy(&hub.order);
}

static _Thread_local bool has_order;

bool order_is_ours(void)
{
    return has_order;
}

bool order_try_lock(void)
{
    return has_order = pthread_mutex_trylock(&hub.order) == 0;
}

void order_lock(void)
{
    has_order = true;
    for (unsigned tries = 0; tries < LOCK_TRIES; tries++)
        if (pthread_mutex_trylock(&hub.order) == 0)
            return;
    /* The holder may be waiting for a FORGET that this thread would have read. */
    hub.hooks.blocking();
    hub.waiters++;
    pthread_mutex_lock(&hub.order);
    hub.waiters--;
}

/* The mutex is not fair: taken again at once, it would seldom change hands. */
void order_yield(void)
{
    if (!hub.waiters)
        return;
    pthread_mutex_unlock(&hub.order);
    sched_yield();
    pthread_mutex_lock(&hub.order);
}

void order_unlock(void)
{
    has_order = false;
    pthread_mutex_unlock(&hub.order);
}

/* Two keyed rounds, so that one directory's key says nothing of another's. */
uint64_t directory_key(uint64_t ino)
{
    uint64_t first[] = {ino, hub.record->secrets[0], hub.record->secrets[1]};
    uint64_t second[] = {keyed_hash(first, sizeof(first), 0), hub.record->secrets[2],
                         hub.record->secrets[3]};

    return keyed_hash(second, sizeof(second), 0) | UINT64_C(1) << 63;
}

void count_verdict(int verdict)
{
    static _Atomic uint64_t *const fallbacks[] = {
        [FALLBACK_HELD] = &tally.fallbacks_held,     [FALLBACK_LARGE] = &tally.fallbacks_large,
        [FALLBACK_DENIED] = &tally.fallbacks_denied, [FALLBACK_PATH] = &tally.fallbacks_path,
        [FALLBACK_FLAGS] = &tally.fallbacks_flags,   [FALLBACK_CALL] = &tally.fallbacks_call,
        [FALLBACK_LIMIT] = &tally.fallbacks_limit,
    };

    if (verdict >= FALLBACK_HELD && verdict <= FALLBACK_LIMIT)
        ++*fallbacks[verdict];
    else
        tally.client_calls++;
}

bool lease_is_held(uint64_t key, uint32_t holder)
{
    return hub.board->directories[slot_of(key)].lease % (1 << HOLDER_BITS) == holder;
}

void lease_take(uint64_t key, uint32_t holder)
{
    _Atomic uint32_t *lease = &hub.board->directories[slot_of(key)].lease;

    if (!lease_is_held(key, holder))
        *lease = ((*lease >> HOLDER_BITS) + 1) << HOLDER_BITS | holder;
}

void shape_change(uint64_t key)
{
    hub.board->directories[slot_of(key)].shape++;
}

/* There must be room for all that the rings could hold. */
void update_may_defer(void)
{
    if (hub.failing_until && steady_now() > hub.failing_until)
        hub.failing_until = 0;

    bool may = !hub.record->changes && !hub.is_pausing && !hub.failing_until &&
               host_has_room(hub.volume, (hub.count + UINT64_C(1)) * RING_BYTES);
    if (hub.board->may_defer != may)
        hub.board->may_defer = may;
}
