#include "workers.h"

#include <errno.h>
#include <fcntl.h>
#include <linux/fuse.h>
#include <poll.h>
#include <pthread.h>
#include <sched.h>
#include <signal.h>
#include <stdatomic.h>
#include <string.h>
#include <sys/epoll.h>
#include <sys/eventfd.h>
#include <sys/mman.h>
#include <unistd.h>

#include "clients.h"
#include "log.h"
#include "spin.h"

#define HEADER_MAX 4096 /* a request without its data */
#define BUFFER_SIZE (HEADER_MAX + TRANSFER_MAX)
#define IDLE_MAX 16 /* more threads than this give their memory back */
#define WAKE_SIGNAL SIGUSR1

static struct {
    struct fuse_session *session;
    int fd;
    int standby;          /* an epoll, in which idle threads wait for `fd` or `stop_event` */
    int stop_event;       /* an eventfd */
    atomic_uint busy;     /* threads that handed over, and have yet to answer; changed under lock */
    atomic_bool stopped;  /* read no more requests */
    atomic_bool refusing; /* serve only what frees space or the volume */
    bool finished;        /* the leader's: serve nothing */
    struct spin spin;     /* the leader's */
    pthread_mutex_t lock; /* guards the rest */
    pthread_cond_t settled;
    bool has_leader;
    pthread_t leader;
    unsigned threads;
    bool drained; /* `busy` must stay 0 */
} pool = {
    .standby = -1,
    .stop_event = -1,
    .lock = PTHREAD_MUTEX_INITIALIZER,
    .settled = PTHREAD_COND_INITIALIZER,
};

static _Thread_local bool leading;
static _Thread_local char *buffer;

static bool is_readable(void *unused)
{
    (void)unused;
    return poll(&(struct pollfd){.fd = pool.fd, .events = POLLIN}, 1, 0) != 0;
}

/* Returns the request's length, or 0 when there will be no more. */
static size_t receive(void)
{
    while (!pool.stopped) {
        /* A read that is under way needs a processor more than we do. */
        if (!pool.busy)
            spin_until(&pool.spin, is_readable, NULL);

        ssize_t length = read(pool.fd, buffer, BUFFER_SIZE);

        if (length > 0)
            return length;
        if (errno == EINTR || errno == EAGAIN || errno == ENOENT)
            continue;
        if (errno != ENODEV && errno != ECONNABORTED)
            log_message(LOG_ERR, "cannot read /dev/fuse: %s", strerror(errno));
        pool.stopped = true;
        kill(getpid(), SIGTERM);
    }
    return 0;
}

/* A writer that is still in progress may be waiting for a FORGET. */
static bool is_welcome(uint32_t opcode)
{
    if (!pool.refusing)
        return true;
    return !pool.finished &&
           (opcode == FUSE_FORGET || opcode == FUSE_BATCH_FORGET || opcode == FUSE_DESTROY);
}

/* As the kernel will once we have gone. It rejects the reply if the request takes none. */
static void refuse(const struct fuse_in_header *request)
{
    struct fuse_out_header reply = {sizeof(reply), -ENOTCONN, request->unique};

    if (write(pool.fd, &reply, sizeof(reply)) < 0 && errno != ENOENT && errno != ENODEV)
        log_message(LOG_DEBUG, "cannot refuse a request: %s", strerror(errno));
}

/*
 * Clients change no file that the kernel holds. And whoever is serving them may be waiting for a
 * FORGET, or for the write-back of a mapping.
 */
static bool depends_on_clients(const struct fuse_in_header *request)
{
    uint32_t opcode = request->opcode;

    if (opcode == FUSE_WRITE)
        return !(((const struct fuse_write_in *)(request + 1))->write_flags & FUSE_WRITE_CACHE);
    return opcode != FUSE_FORGET && opcode != FUSE_BATCH_FORGET && opcode != FUSE_READ &&
           opcode != FUSE_RELEASE && opcode != FUSE_INTERRUPT && opcode != FUSE_DESTROY;
}

/* Serves until this thread has handed over, or all is over. */
static void lead(void)
{
    const struct fuse_in_header *header = (const void *)buffer;

    /* Being woken, this thread may have displaced one that was about to start its read. */
    if (pool.busy)
        sched_yield();
    for (size_t length; leading && (length = receive());) {
        if (!is_welcome(header->opcode)) {
            refuse(header);
            continue;
        }
        if (depends_on_clients(header))
            clients_catch_up();
        fuse_session_process_buf(pool.session, &(struct fuse_buf){.mem = buffer, .size = length});
    }
}

/* Threads that could take the lead. */
static unsigned idle_threads(void)
{
    return pool.threads - pool.busy - pool.has_leader;
}

/*
 * With the lock held. While the lead is vacant, the next request wakes one idle thread. At other
 * times /dev/fuse must not be in the epoll at all, as it wakes its watchers whatever they asked
 * for.
 */
static bool vacate_lead(void)
{
    struct epoll_event event = {.events = EPOLLIN | EPOLLONESHOT};

    if (epoll_ctl(pool.standby, EPOLL_CTL_ADD, pool.fd, &event) < 0)
        return false;
    pool.has_leader = leading = false;
    return true;
}

static void take_lead(void)
{
    epoll_ctl(pool.standby, EPOLL_CTL_DEL, pool.fd, NULL);
    pool.has_leader = leading = true;
    pool.leader = pthread_self();
}

static void stand_by(void)
{
    struct epoll_event event;

    pthread_mutex_unlock(&pool.lock);
    epoll_wait(pool.standby, &event, 1, -1);
    pthread_mutex_lock(&pool.lock);
}

static void *work(void *own_buffer)
{
    buffer = own_buffer;
    pthread_mutex_lock(&pool.lock);
    while (!pool.stopped) {
        if (pool.has_leader) {
            if (idle_threads() > IDLE_MAX)
                break;
            stand_by();
            continue;
        }
        take_lead();
        pthread_mutex_unlock(&pool.lock);
        lead();
        pthread_mutex_lock(&pool.lock);
        if (leading)
            pool.has_leader = false;
        else if (--pool.busy == 0)
            pthread_cond_broadcast(&pool.settled);
    }
    munmap(buffer, BUFFER_SIZE);
    if (--pool.threads == 0)
        pthread_cond_broadcast(&pool.settled);
    pthread_mutex_unlock(&pool.lock);
    return NULL;
}

/* With the lock held. The buffer is mapped, so that only the pages in use take up RAM. */
static bool add_thread(void)
{
    pthread_t thread;

    if (pool.threads == WORKERS_MAX)
        return false;

    void *memory =
        mmap(NULL, BUFFER_SIZE, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);

    if (memory == MAP_FAILED)
        return false;
    if (pthread_create(&thread, NULL, work, memory) != 0) {
        munmap(memory, BUFFER_SIZE);
        return false;
    }
    pthread_detach(thread);
    pool.threads++;
    return true;
}

static void interrupt_read(int signal)
{
    (void)signal;
}

static bool open_standby(void)
{
    struct epoll_event always = {.events = EPOLLIN};

    pool.standby = epoll_create1(EPOLL_CLOEXEC);
    pool.stop_event = eventfd(0, EFD_CLOEXEC);
    return pool.standby >= 0 && pool.stop_event >= 0 &&
           epoll_ctl(pool.standby, EPOLL_CTL_ADD, pool.stop_event, &always) == 0;
}

int workers_start(struct fuse_session *session)
{
    sigaction(WAKE_SIGNAL, &(struct sigaction){.sa_handler = interrupt_read}, NULL);
    pool.session = session;
    pool.fd = fuse_session_fd(session);
    if (!open_standby())
        return fail("cannot watch /dev/fuse: %s; raise the limit on open files", strerror(errno));

    pthread_mutex_lock(&pool.lock);
    bool started = add_thread();
    pthread_mutex_unlock(&pool.lock);
    return started ? 0 : fail("cannot start a thread; raise the limit on processes or memory");
}

void workers_hand_over(void)
{
    if (!leading)
        return;
    pthread_mutex_lock(&pool.lock);
    if (!pool.drained && (idle_threads() > 0 || add_thread()) && vacate_lead())
        pool.busy++;
    pthread_mutex_unlock(&pool.lock);
}

bool workers_request_kills_set_id(void)
{
    const struct fuse_in_header *header = (const void *)buffer;
    const void *arguments = header + 1;

    if (header->opcode == FUSE_WRITE)
        return ((const struct fuse_write_in *)arguments)->write_flags & FUSE_WRITE_KILL_SUIDGID;
    return header->opcode == FUSE_SETATTR &&
           ((const struct fuse_setattr_in *)arguments)->valid & FATTR_KILL_SUIDGID;
}

char *workers_reply_buffer(void)
{
    return buffer + HEADER_MAX;
}

void workers_drain(void)
{
    pool.refusing = true;
    pthread_mutex_lock(&pool.lock);
    while (pool.busy > 0)
        pthread_cond_wait(&pool.settled, &pool.lock);
    pool.drained = true;
    pthread_mutex_unlock(&pool.lock);
}

void workers_finish(void)
{
    workers_drain();
    pool.finished = true;
}

void workers_stop(void)
{
    pthread_mutex_lock(&pool.lock);
    pool.stopped = true;

    /* The signal ends a read that has begun, and the flag one that is about to. */
    fcntl(pool.fd, F_SETFL, O_NONBLOCK);
    if (pool.has_leader)
        pthread_kill(pool.leader, WAKE_SIGNAL);
    eventfd_write(pool.stop_event, 1);
    while (pool.threads > 0)
        pthread_cond_wait(&pool.settled, &pool.lock);
    pthread_mutex_unlock(&pool.lock);
    close(pool.standby);
    close(pool.stop_event);
}
