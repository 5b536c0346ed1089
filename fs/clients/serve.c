/*
 * The threads that serve clients. All sleep in one epoll. The first that a bell wakes becomes the
 * listener, and answers every call itself until it has to wait for a disk. While clients are
 * sending messages, a timer has the rings drained; otherwise nothing wakes.
 */
#include <sys/epoll.h>
#include <sys/eventfd.h>
#include <sys/timerfd.h>
#include <unistd.h>

#include "hub.h"
#include "spin.h"

#define THREADS_MAX 1024
#define IDLE_MAX 16
#define TICK (10 * MILLISECONDS)
#define ATTENDED_TICKS 3   /* so a dead daemon is noticed within this many */
#define TRUST_TIME SECONDS /* after which a client is looked at again */

/* In the low bits of an event. A client's hang-up has its id and its serial above them. */
enum source {
    SOURCE_BELL,
    SOURCE_TIMER,
    SOURCE_STOP,
    SOURCE_HANG_UP,
};

#define SOURCE_BITS 4
#define ID_BITS 12

static struct {
    int epoll;
    int fds[SOURCE_HANG_UP]; /* by source */
    struct spin spin;        /* the listener's */
    bool ticking;            /* guarded by the order lock */

    pthread_mutex_t lock; /* guards the rest */
    pthread_cond_t ended;
    unsigned threads, idle;
} server = {
    .spin.is_strict = true, .lock = PTHREAD_MUTEX_INITIALIZER, .ended = PTHREAD_COND_INITIALIZER};

static _Thread_local bool listening;

static int watch(int fd, uint32_t events, uint64_t what)
{
    struct epoll_event event = {.events = events, .data.u64 = what};

    return epoll_ctl(server.epoll, EPOLL_CTL_ADD, fd, &event) < 0 ? -errno : 0;
}

/* ---- The timer. With the order lock held. ---- */

static void set_timer(int64_t at)
{
    timerfd_settime(server.fds[SOURCE_TIMER], TFD_TIMER_ABSTIME,
                    &(struct itimerspec){.it_value = timespec_of(at)}, NULL);
}

static void attend(void)
{
    int64_t now = steady_now();

    hub.board->attended_until = now + ATTENDED_TICKS * TICK;
    hub.was_active = false;
    server.ticking = true;
    set_timer(now + TICK);
}

static void tick(void)
{
    if (!hub.was_active)
        hub.board->attended_until = 0;

    int64_t verified_at = rings_lapse(steady_now() - TRUST_TIME);
    server.ticking = false;
    if (hub.was_active)
        attend();
    else if (verified_at)
        set_timer(verified_at + TRUST_TIME + TICK);
}

/* The socket can receive nothing, so it has no event but the hang-up. */
int serve_client(const struct client *client)
{
    uint64_t what = (client->serial << ID_BITS | client->id) << SOURCE_BITS | SOURCE_HANG_UP;
    int err = watch(client->socket, EPOLLONESHOT, what);

    attend();
    return err ? err : watch(client->bell, EPOLLIN | EPOLLET, SOURCE_BELL);
}

/* ---- Calls ---- */

static bool start_listening(void)
{
    return listening = !atomic_exchange(&hub.board->listening, true);
}

static void stop_listening(void)
{
    hub.board->listening = listening = false;
}

/* Messages are carried out meanwhile, but are no reason to go on polling. */
static bool poll_for_calls(void *unused)
{
    (void)unused;
    if (!order_try_lock())
        return false;
    rings_drain();

    bool waiting = calls_are_waiting();
    order_unlock();
    return waiting || !listening;
}

/* Returns with the lock held, and no longer the listener. */
static void listen_for_calls(void)
{
    for (bool expects_more = true; listening && expects_more;) {
        bool answered = false;

        order_lock();
        while (listening && calls_answer_one()) {
            answered = true;
            /* Or a client that never stopped calling would never lapse. */
            if (!server.ticking)
                attend();
            order_yield();
        }
        order_unlock();
        expects_more = answered && listening && spin_until(&server.spin, poll_for_calls, NULL);
    }
    if (listening)
        stop_listening();
    order_lock();
}

static void answer_bell(void)
{
    for (bool again = true; again && start_listening();) {
        listen_for_calls();
        rings_drain();
        if (!server.ticking)
            attend();
        again = calls_are_waiting();
        order_unlock();
    }
}

/* ---- Clients that go. With the order lock held. ---- */

static void let_go(struct client *client)
{
    /* The client's own descriptor would keep the bell in the epoll. */
    epoll_ctl(server.epoll, EPOLL_CTL_DEL, client->bell, NULL);
    client_remove(client);
}

static void hang_up(uint64_t what)
{
    struct client *client = hub.by_id[what % (1 << ID_BITS) - 1];

    rings_drain();
    if (client && client->serial == what >> ID_BITS && !client->gone)
        let_go(client);
}

/* ---- Threads ---- */

static void dispatch(enum source source, uint64_t what)
{
    if (source == SOURCE_BELL) {
        answer_bell();
        return;
    }
    order_lock();
    if (source == SOURCE_TIMER)
        tick();
    else
        hang_up(what);
    order_unlock();
}

static void *work(void *unused);

/* With the server's lock held. */
static bool add_thread(void)
{
    pthread_t thread;

    if (server.threads == THREADS_MAX || pthread_create(&thread, NULL, work, NULL) != 0)
        return false;
    pthread_detach(thread);
    server.threads++;
    server.idle++;
    return true;
}

/* False if there are enough idle threads without this one. */
static bool handle(const struct epoll_event *event)
{
    enum source source = event->data.u64 % (1 << SOURCE_BITS);

    /* Only bells can keep a thread for long, and only they can be many. */
    pthread_mutex_lock(&server.lock);
    if (--server.idle == 0 && source == SOURCE_BELL)
        add_thread();
    pthread_mutex_unlock(&server.lock);

    dispatch(source, event->data.u64 >> SOURCE_BITS);

    pthread_mutex_lock(&server.lock);
    bool needed = ++server.idle <= IDLE_MAX;
    pthread_mutex_unlock(&server.lock);
    return needed;
}

static void *work(void *unused)
{
    struct epoll_event event;

    (void)unused;
    pthread_setname_np(pthread_self(), "ucfs-clients");
    while (epoll_wait(server.epoll, &event, 1, -1) < 1 ||
           (event.data.u64 != SOURCE_STOP && handle(&event)))
        continue;
    pthread_mutex_lock(&server.lock);
    server.idle--;
    if (--server.threads == 0)
        pthread_cond_signal(&server.ended);
    pthread_mutex_unlock(&server.lock);
    return NULL;
}

void clients_hand_over(void)
{
    /* Another listener would only wait for the same lock. */
    if (!listening || order_is_ours())
        return;
    stop_listening();

    /* A client that saw a listener has not rung. */
    bool locked = order_try_lock();
    bool waiting = !locked || calls_are_waiting();
    if (locked)
        order_unlock();
    if (waiting)
        eventfd_write(server.fds[SOURCE_BELL], 1);
}

/* ---- Starting and stopping ---- */

static int open_sources(void)
{
    server.epoll = epoll_create1(EPOLL_CLOEXEC);
    hub.bell = server.fds[SOURCE_BELL] = eventfd(0, EFD_CLOEXEC);
    server.fds[SOURCE_STOP] = eventfd(0, EFD_CLOEXEC);
    server.fds[SOURCE_TIMER] = timerfd_create(CLOCK_MONOTONIC, TFD_CLOEXEC);
    for (unsigned source = 0; source < SOURCE_HANG_UP; source++)
        if (server.epoll < 0 || server.fds[source] < 0 ||
            watch(server.fds[source], source == SOURCE_STOP ? EPOLLIN : EPOLLIN | EPOLLET, source))
            return -errno;
    return 0;
}

static void close_all(void)
{
    for (unsigned source = 0; source < SOURCE_HANG_UP; source++)
        close(server.fds[source]);
    close(server.epoll);
    holds_destroy();
    hub_destroy();
}

int serve_start(void)
{
    int err = open_sources();

    order_lock();
    for (unsigned i = 0; !err && i < hub.count; i++)
        err = serve_client(hub.admitted[i]);
    /* They may be waiting for calls that they rang for long ago. */
    if (!err && hub.count)
        eventfd_write(hub.bell, 1);
    order_unlock();
    pthread_mutex_lock(&server.lock);
    if (!err && !add_thread())
        err = -EAGAIN;
    pthread_mutex_unlock(&server.lock);
    return err;
}

int clients_start(struct ucfs *volume, dev_t device, const struct clients_hooks *hooks)
{
    int err = hub_init(volume, device, hooks);

    if (!err && (err = serve_start())) {
        kept_drop(KEY_BOARD);
        close_all();
    }
    return err;
}

void clients_stop(void)
{
    if (!hub.volume)
        return;

    /* From here on, a client that sends anything waits for it, and so finds out. */
    order_lock();
    hub.is_pausing = true;
    update_may_defer();
    hub.board->epoch++;
    rings_drain();
    hub.stopping = true;
    while (hub.count)
        let_go(hub.admitted[0]);
    order_unlock();

    eventfd_write(server.fds[SOURCE_STOP], 1);
    pthread_mutex_lock(&server.lock);
    while (server.threads)
        pthread_cond_wait(&server.ended, &server.lock);
    pthread_mutex_unlock(&server.lock);
    close_all();
}
