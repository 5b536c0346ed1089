/* Attaching to a mount's daemon: see "Attaching" in protocol.h. */
#include <inttypes.h>
#include <stdio.h>
#include <sys/mman.h>
#include <sys/sysmacros.h>

#include "mounts.h"
#include "preload.h"

bool full_path(const struct session *session, const char *path, char full[PATH_MAX])
{
    return snprintf(full, PATH_MAX, "%s/%s", session->top, path) < PATH_MAX;
}

bool door_path(const struct session *session, const char *name, char full[PATH_MAX])
{
    return snprintf(full, PATH_MAX, "%s/" DOOR_NAME "/%s", session->top, name) < PATH_MAX;
}

/* 0 if it is not on that device. Sends the daemon nothing. */
static uint64_t mount_id_of(const char *path, dev_t device)
{
    struct statx status;

    if (statx(AT_FDCWD, path, AT_STATX_DONT_SYNC, STATX_MNT_ID, &status) < 0 ||
        !(status.stx_mask & STATX_MNT_ID) ||
        makedev(status.stx_dev_major, status.stx_dev_minor) != device)
        return 0;
    return status.stx_mnt_id;
}

bool session_is_at(const struct session *session, const char *path)
{
    return mount_id_of(path, session->device) == session->mount_id;
}

/* With no backlog, it takes one connection: if the daemon made one, that is the daemon's. */
static int listen_at(const char *ticket)
{
    int fd = socket(AF_UNIX, SOCK_SEQPACKET | SOCK_CLOEXEC | SOCK_NONBLOCK, 0);
    struct sockaddr_un address;
    socklen_t length = address_of(ticket, &address);

    if (fd < 0 || (bind(fd, (struct sockaddr *)&address, length) == 0 && listen(fd, 0) == 0))
        return fd;
    close(fd);
    return -1;
}

static bool knock(struct session *session)
{
    char name[sizeof(DOOR_KNOCK) + TICKET_LENGTH], path[PATH_MAX];

    snprintf(session->ticket, sizeof(session->ticket), "%016" PRIx64 "%016" PRIx64, random_number(),
             random_number());
    snprintf(name, sizeof(name), DOOR_KNOCK "%s", session->ticket);

    int listener = door_path(session, name, path) ? listen_at(session->ticket) : -1;
    if (listener < 0)
        return false;

    bool admitted = mkdir(path, 0) < 0 && errno == DOOR_ADMITTED;
    shutdown(listener, SHUT_RD);

    /* A stranger's is left open: what they sent on it could make closing it wait. */
    int fd = accept4(listener, NULL, NULL, SOCK_CLOEXEC);
    close(listener);
    return admitted && hide(fd, &session->socket);
}

/* The caller closes those of `fds` that are not -1. */
static bool receive_welcome(int socket, struct welcome *welcome, int fds[WELCOME_DESCRIPTORS])
{
    _Alignas(struct cmsghdr) char control[CMSG_SPACE(WELCOME_DESCRIPTORS * sizeof(int))];
    struct msghdr message = {
        .msg_iov = &(struct iovec){welcome, sizeof(*welcome)},
        .msg_iovlen = 1,
        .msg_control = control,
        .msg_controllen = CMSG_LEN(WELCOME_DESCRIPTORS * sizeof(int)),
    };
    ssize_t length = recvmsg(socket, &message, MSG_CMSG_CLOEXEC | MSG_DONTWAIT);
    const struct cmsghdr *header = length < 0 ? NULL : CMSG_FIRSTHDR(&message);

    if (header && header->cmsg_type == SCM_RIGHTS)
        memcpy(fds, CMSG_DATA(header), header->cmsg_len - CMSG_LEN(0));
    return length == sizeof(*welcome) && fds[WELCOME_DESCRIPTORS - 1] >= 0;
}

/* A child of fork() must not have it: that may become another user. */
static void *map_shared(int fd, size_t size, int protection)
{
    void *memory = mmap(NULL, size, protection, MAP_SHARED, fd, 0);

    if (memory == MAP_FAILED)
        return NULL;
    madvise(memory, size, MADV_DONTFORK);
    madvise(memory, size, MADV_DONTDUMP);
    return memory;
}

static bool accept_welcome(struct session *session, int64_t knocked_at)
{
    int fds[WELCOME_DESCRIPTORS] = {-1, -1, -1};
    struct welcome welcome;
    /* In a time namespace of its own, a client's stamps would be out of order with all others. */
    bool good = receive_welcome(session->socket, &welcome, fds) && welcome.now >= knocked_at &&
                welcome.now <= steady_now();

    if (good) {
        session->uid = welcome.uid;
        session->gid = welcome.gid;
        session->board = map_shared(fds[WELCOME_BOARD], sizeof(struct board), PROT_READ);
        session->area = map_shared(fds[WELCOME_AREA], sizeof(struct area), PROT_READ | PROT_WRITE);
        good = hide(fds[WELCOME_BELL], &session->bell) && session->board && session->area;
        fds[WELCOME_BELL] = -1;
    }
    for (size_t i = 0; i < WELCOME_DESCRIPTORS; i++)
        if (fds[i] >= 0)
            close(fds[i]);
    return good;
}

/* umask() could tell only by changing it, under other threads' feet. */
static bool learn_umask(void)
{
    int fd = open("/proc/self/status", O_RDONLY | O_CLOEXEC);

    if (fd < 0)
        return false;

    char *status = read_proc_file(fd);
    const char *line = status ? strstr(status, "\nUmask:") : NULL;
    bool found = line;
    if (found)
        process_umask = strtoul(line + strlen("\nUmask:"), NULL, 8);
    free(status);
    close(fd);
    return found;
}

struct session *session_attach(const char *top, dev_t device)
{
    uint64_t mount_id = mount_id_of(top, device);
    struct session *session = mount_id ? calloc(1, sizeof(*session)) : NULL;
    int64_t began = steady_now();

    if (!session)
        return NULL;
    session->top = top;
    session->device = device;
    session->mount_id = mount_id;
    session->users = 1;
    session->socket = session->bell = -1;
    pthread_cond_init(&session->call_ended, NULL);
    TAILQ_INIT(&session->drafts);
    TAILQ_INIT(&session->kept);
    random_reseed();
    if (knock(session) && accept_welcome(session, began) && session->uid == geteuid() &&
        learn_umask())
        return session;
    session_hang_up(session);
    session_put(session);
    return NULL;
}

void session_hang_up(struct session *session)
{
    session->is_dead = true;
    hidden_close(&session->socket);
}

/* The bell stays till now, lest a thread in a call ring whatever has taken its number. */
void session_put(struct session *session)
{
    if (--session->users)
        return;
    hidden_close(&session->bell);
    if (session->board)
        munmap((void *)session->board, sizeof(*session->board));
    if (session->area)
        munmap(session->area, sizeof(*session->area));
    free(session);
}
