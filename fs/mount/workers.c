#include "workers.h"

#include <errno.h>
#include <fcntl.h>
#include <poll.h>
#include <pthread.h>
#include <sched.h>
#include <signal.h>
#include <stdatomic.h>
#include <string.h>
#include <sys/epoll.h>
#include <sys/eventfd.h>
#include <unistd.h>

#include "clients.h"
#include "kept.h"
#include "log.h"
#include "requests.h"
#include "spin.h"

#define IDLE_MAX 16 /* more threads than this give their memory back */
#define WAKE_SIGNAL SIGUSR1
#define LEAVING_TIME (100 * MILLISECONDS)

static struct {
    struct fuse_session *session;
    int fd;
    int standby;          /* an epoll, in which idle threads wait for `fd` or `stop_event` */
    int stop_event;       /* an eventfd */
    atomic_uint busy;     /* threads that handed over, and have yet to answer; changed under lock */
    atomic_bool stopped;  /* read no more requests */
    atomic_bool refusing; /* serve only what frees space or the volume */
    atomic_bool finished; /* serve nothing */
    struct spin spin;     /* the leader's */
    pthread_mutex_t lock; /* guards the rest */
    pthread_cond_t settled;
    bool has_leader;
    pthread_t leader;
    unsigned threads;
    bool drained; /* `busy` must stay 0 */
    struct slot *inherited[REQUESTS_MAX];
    size_t inherited_count, unsettled;
} pool = {
    .standby = -1,
    .stop_event = -1,
    .lock = PTHREAD_MUTEX_INITIALIZER,
    .settled = PTHREAD_COND_INITIALIZER,
};

static _Thread_local bool leading;
static _Thread_local bool is_unsettled; /* this thread counts in pool.unsettled */

static bool is_readable(void *unused)
{
    (void)unused;
    return poll(&(struct pollfd){.fd = pool.fd, .events = POLLIN}, 1, 0) != 0;
}

/* False when there will be no more. */
static bool receive(void)
{
    while (!pool.stopped) {
        /* A read that is under way needs a processor more than we do. */
        if (!pool.busy)
            spin_until(&pool.spin, is_readable, NULL);

        if (request_read(pool.fd) > 0)
            return true;
        if (errno == EINTR || errno == EAGAIN || errno == ENOENT)
            continue;
        if (errno != ENODEV && errno != ECONNABORTED)
            log_message(LOG_ERR, "cannot read /dev/fuse: %s", strerror(errno));
        pool.stopped = true;
        kill(getpid(), SIGTERM);
    }
    return false;
}

/* A writer that is still in progress may be waiting for a FORGET. */
static bool is_welcome(uint32_t opcode)
{
    if (!pool.refusing)
        return true;
    return !pool.finished &&
           (opcode == FUSE_FORGET || opcode == FUSE_BATCH_FORGET || opcode == FUSE_DESTROY);
}

/* The kernel rejects the reply if the request takes none. */
static void refuse(const struct fuse_in_header *request, int error)
{
    struct fuse_out_header reply = {sizeof(reply), -error, request->unique};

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

static void serve(void)
{
    struct fuse_in_header *header = request_header();

    if (!is_welcome(header->opcode)) {
        refuse(header, ENOTCONN); /* as the kernel will once we have gone */
    } else {
        if (depends_on_clients(header))
            clients_catch_up();
        fuse_session_process_buf(pool.session,
                                 &(struct fuse_buf){.mem = header, .size = header->len});
    }
    request_end();
}

/* Serves until this thread has handed over, or all is over. */
static void lead(void)
{
    /* Being woken, this thread may have displaced one that was about to start its read. */
    if (pool.busy)
        sched_yield();
    while (leading && receive())
        serve();
}

/* With the lock held. */
static void end_busy(void)
{
    if (--pool.busy == 0)
        pthread_cond_broadcast(&pool.settled);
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

static void *work(void *slot)
{
    request_use_slot(slot);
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
        else
            end_busy();
    }
    slot_give_back(slot);
    if (--pool.threads <= 1)
        pthread_cond_broadcast(&pool.settled);
    pthread_mutex_unlock(&pool.lock);
    return NULL;
}

/* With the lock held. */
static void note_settled(void)
{
    if (is_unsettled && --pool.unsettled == 0) {
        kept_report(REPORT_SETTLED, NULL, -1);
        pthread_cond_broadcast(&pool.settled);
    }
    is_unsettled = false;
}

void workers_await_settled(void)
{
    pthread_mutex_lock(&pool.lock);
    note_settled();
    while (pool.unsettled)
        pthread_cond_wait(&pool.settled, &pool.lock);
    pthread_mutex_unlock(&pool.lock);
}

static void serve_again(void)
{
    const struct fuse_in_header *header = request_header();

    if (request_retry()) {
        serve();
        return;
    }
    log_message(LOG_ERR, "a request of process %u (opcode %u) is refused: daemons die over it",
                header->pid, header->opcode);
    refuse(header, EIO);
    request_end();
}

/* DESTROY waits until no thread is busy, so its own must not be. */
static void *work_on_inherited(void *slot)
{
    request_use_slot(slot);
    is_unsettled = true;

    bool destroys = request_header()->opcode == FUSE_DESTROY;
    if (!destroys)
        serve_again();
    pthread_mutex_lock(&pool.lock);
    end_busy();
    if (!destroys)
        note_settled();
    pthread_mutex_unlock(&pool.lock);
    if (destroys)
        serve_again();
    return work(slot);
}

/* With the lock held. */
static bool start_thread(void *(*body)(void *), struct slot *slot)
{
    pthread_t thread;

    if (pthread_create(&thread, NULL, body, slot) != 0)
        return false;
    pthread_detach(thread);
    pool.threads++;
    return true;
}

static bool add_thread(void)
{
    struct slot *slot = slot_take();
    bool started = slot && start_thread(work, slot);

    if (slot && !started)
        slot_give_back(slot);
    return started;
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

void workers_inherit(int fuse, int shadow)
{
    pool.inherited_count = slots_inherit(fuse, shadow, pool.inherited);
}

int workers_prepare(struct fuse_session *session)
{
    sigaction(WAKE_SIGNAL, &(struct sigaction){.sa_handler = interrupt_read}, NULL);
    pool.session = session;
    pool.fd = fuse_session_fd(session);
    fcntl(pool.fd, F_SETFL, 0); /* a predecessor that stopped left it non-blocking */
    if (!open_standby())
        return fail("cannot watch /dev/fuse: %s; raise the limit on open files", strerror(errno));
    return 0;
}

/* With the lock held. */
static bool start_threads(void)
{
    /* The caller counts as one more, which is busy with what clients have sent meanwhile. */
    pool.unsettled = pool.inherited_count + 1;
    pool.threads = 1;
    pool.busy = 1;
    is_unsettled = true;
    for (size_t i = 0; i < pool.inherited_count; i++, pool.busy++)
        if (!start_thread(work_on_inherited, pool.inherited[i]))
            return false;
    /* If those have all the slots, the first that is done becomes the leader. */
    return add_thread() || pool.inherited_count;
}

int workers_start(void)
{
    pthread_mutex_lock(&pool.lock);
    bool started = start_threads();
    pthread_mutex_unlock(&pool.lock);
    if (!started)
        return fail("cannot start a thread; raise the limit on processes or memory");

    clients_catch_up();
    pthread_mutex_lock(&pool.lock);
    pool.threads--;
    end_busy();
    note_settled();
    pthread_mutex_unlock(&pool.lock);
    return 0;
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

/* With the lock held. */
static void stop_reading(void)
{
    pool.stopped = true;

    /* The signal ends a read that has begun, and the flag one that is about to. */
    fcntl(pool.fd, F_SETFL, O_NONBLOCK);
    if (pool.has_leader)
        pthread_kill(pool.leader, WAKE_SIGNAL);
    eventfd_write(pool.stop_event, 1);
}

void workers_stop(void)
{
    pthread_mutex_lock(&pool.lock);
    stop_reading();
    while (pool.threads > 0)
        pthread_cond_wait(&pool.settled, &pool.lock);
    pthread_mutex_unlock(&pool.lock);
    close(pool.standby);
    close(pool.stop_event);
}

/* Not for long: one of them may be waiting for a FORGET, and the successor will answer it. */
void workers_leave(void)
{
    struct timespec until = timespec_of(steady_now() + LEAVING_TIME);

    pthread_mutex_lock(&pool.lock);
    stop_reading();
    while (pool.threads > 1 &&
           pthread_cond_clockwait(&pool.settled, &pool.lock, CLOCK_MONOTONIC, &until) == 0)
        continue;
    pthread_mutex_unlock(&pool.lock);
}
