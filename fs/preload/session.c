/* Attaching to a mount's daemon: see "Attaching" in protocol.h. */
#include <stddef.h>
#include <stdio.h>
#include <sys/mman.h>
#include <sys/socket.h>
#include <sys/sysmacros.h>
#include <sys/un.h>
#include <sys/xattr.h>

#include "mounts.h"
#include "preload.h"

#define GREETING_SECONDS 10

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

static bool connect_to_daemon(struct session *session)
{
    struct sockaddr_un address = {.sun_family = AF_UNIX};
    struct timeval patience = {.tv_sec = GREETING_SECONDS};
    char door[PATH_MAX];
    ssize_t length = door_path(session, "", door)
                         ? getxattr(door, DOOR_ADDRESS, address.sun_path + 1, ADDRESS_BYTES)
                         : -1;

    if (length <= 0 || !hide(socket(AF_UNIX, SOCK_SEQPACKET | SOCK_CLOEXEC, 0), &session->socket))
        return false;
    setsockopt(session->socket, SOL_SOCKET, SO_RCVTIMEO, &patience, sizeof(patience));
    setsockopt(session->socket, SOL_SOCKET, SO_SNDTIMEO, &patience, sizeof(patience));
    return TEMP_FAILURE_RETRY(connect(session->socket, (struct sockaddr *)&address,
                                      offsetof(struct sockaddr_un, sun_path) + 1 + length)) == 0;
}

static bool knock(struct session *session)
{
    struct greeting greeting;
    char path[PATH_MAX];

    if (TEMP_FAILURE_RETRY(recv(session->socket, &greeting, sizeof(greeting), 0)) !=
        sizeof(greeting))
        return false;
    memcpy(session->ticket, greeting.ticket, TICKET_LENGTH);
    return strspn(session->ticket, "0123456789abcdef") == TICKET_LENGTH &&
           door_path(session, session->ticket, path) && mkdir(path, 0) < 0 &&
           errno == DOOR_ADMITTED;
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
    if (connect_to_daemon(session) && knock(session) && accept_welcome(session, began) &&
        session->uid == geteuid() && learn_umask())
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
