/*
 * The threads that serve clients. All sleep in one epoll. The first that a bell wakes becomes the
 * listener, and answers every call itself until it has to wait for a disk. While clients are
 * sending messages, a timer has the rings drained; otherwise nothing wakes.
 */
#include <inttypes.h>
#include <stddef.h>
#include <stdio.h>
#include <sys/epoll.h>
#include <sys/eventfd.h>
#include <sys/random.h>
#include <sys/resource.h>
#include <sys/socket.h>
#include <sys/timerfd.h>
#include <sys/un.h>
#include <unistd.h>

#include "hub.h"
#include "spin.h"

#define THREADS_MAX 1024
#define IDLE_MAX 16
#define TICK (10 * MILLISECONDS)
#define ATTENDED_TICKS 3 /* so a dead daemon is noticed within this many */
#define RECLAIMS_MAX 1024

/* In the low bits of an event. A client's hang-up has its id and its serial above them. */
enum source {
    SOURCE_BELL,
    SOURCE_CONNECTION,
    SOURCE_TIMER,
    SOURCE_RECLAIM,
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
    uint32_t reclaims[RECLAIMS_MAX];
    size_t reclaim_count; /* may exceed what fits */
} server = {.lock = PTHREAD_MUTEX_INITIALIZER, .ended = PTHREAD_COND_INITIALIZER};

static _Thread_local bool listening;

static int watch(int fd, uint32_t events, uint64_t what)
{
    struct epoll_event event = {.events = events, .data.u64 = what};

    return epoll_ctl(server.epoll, EPOLL_CTL_ADD, fd, &event) < 0 ? -errno : 0;
}

int serve_client(const struct client *client)
{
    return watch(client->bell, EPOLLIN | EPOLLET, SOURCE_BELL);
}

/* ---- The timer. With the order lock held. ---- */

static void attend(void)
{
    hub.board->attended_until = steady_now() + ATTENDED_TICKS * TICK;
    hub.was_active = false;
    server.ticking = true;
    timerfd_settime(server.fds[SOURCE_TIMER], 0, &(struct itimerspec){.it_value.tv_nsec = TICK},
                    NULL);
}

static void tick(void)
{
    rings_drain();
    if (!hub.was_active) {
        hub.board->attended_until = 0;
        rings_drain();
    }
    server.ticking = false;
    if (hub.was_active)
        attend();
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
    if (pthread_mutex_trylock(&hub.order) != 0)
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

/* ---- Connections. With the order lock held. ---- */

static void greet(int socket)
{
    struct ucred peer;
    socklen_t size = sizeof(peer);
    bool known = getsockopt(socket, SOL_SOCKET, SO_PEERCRED, &peer, &size) == 0 && peer.pid;
    struct client *client = known ? client_add(socket, peer.pid, peer.uid) : NULL;

    if (!client) {
        tally.clients_refused++;
        close(socket);
        return;
    }

    uint64_t what = (client->serial << ID_BITS | client->id) << SOURCE_BITS | SOURCE_HANG_UP;
    if (watch(socket, EPOLLIN | EPOLLRDHUP | EPOLLONESHOT, what) ||
        send(socket, &client->greeting, sizeof(client->greeting), MSG_NOSIGNAL) < 0)
        client_remove(client);
}

/* One at a time, so that a flood of them cannot keep the lock. */
static void accept_one(void)
{
    int listener = server.fds[SOURCE_CONNECTION];
    int socket = accept4(listener, NULL, NULL, SOCK_CLOEXEC | SOCK_NONBLOCK);
    struct epoll_event event = {.events = EPOLLIN | EPOLLONESHOT, .data.u64 = SOURCE_CONNECTION};

    if (socket >= 0)
        greet(socket);
    epoll_ctl(server.epoll, EPOLL_CTL_MOD, listener, &event);
}

static void let_go(struct client *client)
{
    /* The client's own descriptor would keep the bell in the epoll. */
    if (client->bell >= 0)
        epoll_ctl(server.epoll, EPOLL_CTL_DEL, client->bell, NULL);
    client_remove(client);
}

static void hang_up(uint64_t what)
{
    struct client *client = hub.connections[what % (1 << ID_BITS) - 1];

    rings_drain();
    if (client && client->serial == what >> ID_BITS && !client->gone)
        let_go(client);
}

/* ---- Eviction ---- */

/* It cannot wait for the order lock, whose holder may be waiting for eviction. */
void clients_reclaim(uint64_t parent, const char *name)
{
    struct host_node found;

    if (!hub.count || host_peek(hub.volume, parent, name, &found))
        return;
    pthread_mutex_lock(&server.lock);
    if (server.reclaim_count < RECLAIMS_MAX)
        server.reclaims[server.reclaim_count] = found.attr.ino;

    bool is_first = !server.reclaim_count++;
    pthread_mutex_unlock(&server.lock);
    if (is_first)
        eventfd_write(server.fds[SOURCE_RECLAIM], 1);
}

static void reclaim_everything(void)
{
    for (unsigned i = 0; i < hub.count; i++)
        for (unsigned index = 0; index < HANDLES; index++)
            if (hub.admitted[i]->handles[index])
                rings_recall(hub.admitted[i]->handles[index]->ino, HANDLE_UNWANTED);
}

static void reclaim(void)
{
    uint32_t inodes[RECLAIMS_MAX];

    pthread_mutex_lock(&server.lock);
    size_t count = server.reclaim_count;
    memcpy(inodes, server.reclaims, sizeof(inodes));
    server.reclaim_count = 0;
    pthread_mutex_unlock(&server.lock);

    if (count > RECLAIMS_MAX)
        reclaim_everything();
    for (size_t i = 0; count <= RECLAIMS_MAX && i < count; i++)
        rings_recall(inodes[i], HANDLE_UNWANTED);
}

/* ---- Threads ---- */

static void dispatch(enum source source, uint64_t what)
{
    if (source == SOURCE_BELL) {
        answer_bell();
        return;
    }
    order_lock();
    if (source == SOURCE_CONNECTION)
        accept_one();
    else if (source == SOURCE_TIMER)
        tick();
    else if (source == SOURCE_RECLAIM)
        reclaim();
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
    if (!listening)
        return;
    stop_listening();

    /* A client that saw a listener has not rung. */
    bool locked = pthread_mutex_trylock(&hub.order) == 0;
    bool waiting = !locked || calls_are_waiting();
    if (locked)
        order_unlock();
    if (waiting)
        eventfd_write(server.fds[SOURCE_BELL], 1);
}

/* ---- Starting and stopping ---- */

/* Its name is random, so that nobody can take it first. */
static int open_socket(void)
{
    struct sockaddr_un address = {.sun_family = AF_UNIX};
    uint64_t random;

    if (getrandom(&random, sizeof(random), 0) != sizeof(random))
        return -1;
    snprintf(hub.address, sizeof(hub.address), "ucfs-%016" PRIx64, random);
    memcpy(address.sun_path + 1, hub.address, strlen(hub.address));

    socklen_t size = offsetof(struct sockaddr_un, sun_path) + 1 + strlen(hub.address);
    int fd = socket(AF_UNIX, SOCK_SEQPACKET | SOCK_CLOEXEC | SOCK_NONBLOCK, 0);
    if (fd < 0 || (bind(fd, (struct sockaddr *)&address, size) == 0 && listen(fd, SOMAXCONN) == 0))
        return fd;
    close(fd);
    return -1;
}

static int open_sources(void)
{
    static const uint32_t modes[SOURCE_HANG_UP] = {
        [SOURCE_BELL] = EPOLLET,
        [SOURCE_CONNECTION] = EPOLLONESHOT,
        [SOURCE_TIMER] = EPOLLET,
        [SOURCE_RECLAIM] = EPOLLET,
    };

    server.epoll = epoll_create1(EPOLL_CLOEXEC);
    server.fds[SOURCE_BELL] = eventfd(0, EFD_CLOEXEC);
    server.fds[SOURCE_RECLAIM] = eventfd(0, EFD_CLOEXEC);
    server.fds[SOURCE_STOP] = eventfd(0, EFD_CLOEXEC);
    server.fds[SOURCE_TIMER] = timerfd_create(CLOCK_MONOTONIC, TFD_CLOEXEC);
    server.fds[SOURCE_CONNECTION] = open_socket();
    for (unsigned source = 0; source < SOURCE_HANG_UP; source++)
        if (server.epoll < 0 || server.fds[source] < 0 ||
            watch(server.fds[source], EPOLLIN | modes[source], source))
            return -errno;
    return 0;
}

static void close_all(void)
{
    for (unsigned source = 0; source < SOURCE_HANG_UP; source++)
        close(server.fds[source]);
    close(server.epoll);
    feed_destroy();
    holds_destroy();
    hub_destroy();
}

int clients_start(struct ucfs *volume, dev_t device, const struct clients_hooks *hooks)
{
    struct rlimit files;
    int err = hub_init(volume, device, hooks);

    if (err)
        return err;
    if (getrlimit(RLIMIT_NOFILE, &files) == 0)
        setrlimit(RLIMIT_NOFILE, &(struct rlimit){files.rlim_max, files.rlim_max});
    err = open_sources();
    pthread_mutex_lock(&server.lock);
    if (!err && !add_thread())
        err = -EAGAIN;
    pthread_mutex_unlock(&server.lock);
    if (err)
        close_all();
    return err;
}

void clients_stop(void)
{
    if (!hub.volume)
        return;

    /* From here on, a client that sends anything waits for it, and so finds out. */
    order_lock();
    hub.changes++;
    update_may_defer();
    hub.board->epoch++;
    rings_drain();
    for (size_t i = 0; i < CLIENTS_MAX; i++)
        if (hub.connections[i] && !hub.connections[i]->gone)
            let_go(hub.connections[i]);
    hub.stopping = true;
    order_unlock();

    eventfd_write(server.fds[SOURCE_STOP], 1);
    pthread_mutex_lock(&server.lock);
    while (server.threads)
        pthread_cond_wait(&server.ended, &server.lock);
    pthread_mutex_unlock(&server.lock);
    close_all();
}
