/* Clients come through the door: the kernel has checked their access, and says who they are. */
#include <fcntl.h>
#include <stdlib.h>
#include <sys/eventfd.h>
#include <sys/socket.h>
#include <unistd.h>

#include "hub.h"

bool clients_are_served(void)
{
    return hub.volume;
}

static struct client *with_ticket(const char *ticket)
{
    for (unsigned i = 0; i < hub.count; i++)
        if (!memcmp(hub.admitted[i]->ticket, ticket, TICKET_LENGTH))
            return hub.admitted[i];
    return NULL;
}

/* ---- Attaching ---- */

/*
 * The listener must be the visitor, or a privileged program could be made to knock for another.
 * The socket can receive nothing: a descriptor that was sent to it could make closing it wait.
 */
static int connect_to(const char *ticket, const struct visitor *visitor, pid_t pid)
{
    int fd = socket(AF_UNIX, SOCK_SEQPACKET | SOCK_CLOEXEC | SOCK_NONBLOCK, 0);
    struct sockaddr_un address;
    socklen_t length = address_of(ticket, &address);
    struct ucred peer;

    if (fd < 0)
        return -1;
    if (shutdown(fd, SHUT_RD) == 0 && connect(fd, (struct sockaddr *)&address, length) == 0 &&
        getsockopt(fd, SOL_SOCKET, SO_PEERCRED, &peer, &(socklen_t){sizeof(peer)}) == 0 &&
        peer.pid == pid && peer.uid == visitor->uid && peer.gid == visitor->gid)
        return fd;
    close(fd);
    return -1;
}

/* Returns its directory in /proc, or -1. */
static int identify(const struct visitor *visitor, pid_t *pid, struct identity *identity)
{
    int process = process_open(visitor->thread, pid);

    if (process < 0)
        return -1;
    if (!identity_read(process, identity) && identity->uid == visitor->uid &&
        identity->gid == visitor->gid)
        return process;
    identity_free(identity);
    close(process);
    return -1;
}

static int send_welcome(const struct client *client, int area_fd)
{
    struct welcome welcome = {steady_now(), client->identity.uid, client->identity.gid};
    int fds[WELCOME_DESCRIPTORS] = {
        [WELCOME_BOARD] = hub.board_fd, [WELCOME_AREA] = area_fd, [WELCOME_BELL] = client->bell};
    _Alignas(struct cmsghdr) char control[CMSG_SPACE(sizeof(fds))] = {0};
    struct msghdr message = {
        .msg_iov = &(struct iovec){&welcome, sizeof(welcome)},
        .msg_iovlen = 1,
        .msg_control = control,
        .msg_controllen = sizeof(control),
    };
    struct cmsghdr *header = (struct cmsghdr *)control;

    header->cmsg_len = CMSG_LEN(sizeof(fds));
    header->cmsg_level = SOL_SOCKET;
    header->cmsg_type = SCM_RIGHTS;
    memcpy(CMSG_DATA(header), fds, sizeof(fds));
    return sendmsg(client->socket, &message, MSG_NOSIGNAL | MSG_DONTWAIT) < 0 ? -errno : 0;
}

/* Takes over `process` and the identity. */
static bool admit(const char *ticket, uint64_t top, const struct visitor *visitor, pid_t pid,
                  int process, struct identity *identity)
{
    int area_fd;
    struct client *client = client_add(top, identity, &area_fd);

    if (!client) {
        close(process);
        return false;
    }
    client->process = process;
    client->bell = eventfd(0, EFD_CLOEXEC | EFD_NONBLOCK);
    client->socket =
        client->bell < 0 || with_ticket(ticket) ? -1 : connect_to(ticket, visitor, pid);
    memcpy(client->ticket, ticket, TICKET_LENGTH);

    bool welcomed = client->socket >= 0 && !send_welcome(client, area_fd) &&
                    client_keep(client, area_fd) && !serve_client(client);
    close(area_fd);
    if (!welcomed)
        client_remove(client);
    return welcomed;
}

/* A predecessor may have admitted it, and died before it could say so. */
static bool is_admitted(const char *ticket, const struct visitor *visitor)
{
    order_lock();

    const struct client *client = with_ticket(ticket);
    bool admitted = client && process_has_thread(client->process, visitor->thread);
    order_unlock();
    return admitted;
}

int clients_admit(const char *name, uint64_t top, const struct visitor *visitor)
{
    const char *ticket = name + strnlen(name, strlen(DOOR_KNOCK));
    struct identity identity;
    bool admitted = false;
    pid_t pid;

    if (strncmp(name, DOOR_KNOCK, strlen(DOOR_KNOCK)) != 0 || strlen(ticket) != TICKET_LENGTH)
        return -EPROTONOSUPPORT;
    if (is_admitted(ticket, visitor))
        return 0;

    int process = identify(visitor, &pid, &identity);
    if (process >= 0) {
        order_lock();
        admitted = admit(ticket, top, visitor, pid, process, &identity);
        order_unlock();
    }
    tally.clients_refused += !admitted;
    return admitted ? 0 : -EPERM;
}

/* ---- A real descriptor for a handle ---- */

/*
 * The kernel takes the size in a reply to CREATE even if its own is newer, and would then put
 * others' appends in the wrong place. So only those who could do that anyway may come this way.
 */
static bool may_create(const struct handle *handle, int flags)
{
    return handle->kind == HANDLE_APPENDER ? (flags & O_ACCMODE) == O_WRONLY
                                           : handle->kind != HANDLE_COPY;
}

static int hold_for_kernel(struct client *client, struct handle *handle, struct ucfs_attr *attr)
{
    uint32_t ino = handle->ino, index = handle->index;
    struct host_node found;

    /* A draft that comes this way never gets a name. */
    if (handle->kind == HANDLE_DRAFT)
        handle_name(handle, HANDLE_PUBLISHED, ino % BUCKETS);
    if (!handle_hold(handle))
        return -ESTALE;
    rings_drain();
    rings_recall(ino, HANDLE_STALE);

    handle = handle_at(client, index);
    if (!handle || handle->ino != ino || host_get(hub.volume, ino, &found) || found.attr.lost) {
        ucfs_forget(hub.volume, ino, 1);
        return -EIO;
    }
    holds_add(ino, handle->bucket);
    *attr = found.attr;
    return 0;
}

/* A ticket is no secret. It is good only for its own process. */
int clients_open_handle(const char *name, int flags, const struct visitor *visitor,
                        struct ucfs_attr *attr)
{
    int err = -ENOENT;

    if (strlen(name) <= TICKET_LENGTH || name[TICKET_LENGTH] != (flags & O_CREAT ? '+' : '-'))
        return err;
    order_lock();
    rings_drain();

    struct client *client = with_ticket(name);
    struct handle *handle = client && process_has_thread(client->process, visitor->thread)
                                ? handle_at(client, strtoul(name + TICKET_LENGTH + 1, NULL, 10))
                                : NULL;
    if (handle && flags & O_CREAT && !may_create(handle, flags))
        err = -EACCES;
    else if (handle)
        err = handle->verdict ? -EIO : hold_for_kernel(client, handle, attr);
    order_unlock();
    return err;
}

/* ---- Before a mount is made read-only ---- */

static bool is_writing(const struct client *client)
{
    for (unsigned index = 0; index < HANDLES; index++) {
        const struct handle *handle = client->handles[index];

        if (handle && (handle->kind == HANDLE_DRAFT || handle->kind == HANDLE_APPENDER))
            return true;
    }
    return false;
}

bool clients_are_writing(void)
{
    bool any = false;

    order_lock();
    rings_lapse(steady_now());
    for (unsigned i = 0; !any && i < hub.count; i++)
        any = is_writing(hub.admitted[i]);
    order_unlock();
    return any;
}
