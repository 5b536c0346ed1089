/* Clients that come through the door: the kernel has checked their access, and says who they are.
 */
#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/eventfd.h>
#include <sys/socket.h>
#include <unistd.h>

#include "hub.h"

const char *clients_address(void)
{
    return hub.volume ? hub.address : NULL;
}

static struct client *with_ticket(const char *ticket)
{
    for (size_t i = 0; i < CLIENTS_MAX; i++) {
        struct client *client = hub.connections[i];

        if (client && !client->gone && !strncmp(client->greeting.ticket, ticket, TICKET_LENGTH))
            return client;
    }
    return NULL;
}

/* ---- Attaching ---- */

/* A ticket is no secret. It is good only for the process that made the connection. */
static int identify(struct client *client, const struct visitor *visitor, struct identity *identity)
{
    char path[32];

    snprintf(path, sizeof(path), "/proc/%d", client->pid);
    if (client->process < 0)
        client->process = open(path, O_PATH | O_DIRECTORY | O_CLOEXEC);
    if (client->process < 0 || !process_has_thread(client->process, visitor->thread) ||
        identity_read(client->process, identity))
        return -EPERM;
    if (identity->uid == visitor->uid && identity->gid == visitor->gid)
        return 0;
    identity_free(identity);
    return -EPERM;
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

static int admit(struct client *client, uint64_t top, const struct visitor *visitor)
{
    struct identity identity;
    int area_fd;
    int err = identify(client, visitor, &identity);

    if (!err)
        err = client_admit(client, top, &identity, &area_fd);
    if (err)
        return err;
    client->bell = eventfd(0, EFD_CLOEXEC | EFD_NONBLOCK);
    err = client->bell < 0 ? -errno : serve_client(client);
    if (!err)
        err = send_welcome(client, area_fd);
    close(area_fd);
    if (err)
        client_close(client);
    return err;
}

int clients_admit(const char *ticket, uint64_t top, const struct visitor *visitor)
{
    order_lock();

    struct client *client = with_ticket(ticket);
    int err = client && !client->area ? admit(client, top, visitor) : -EPERM;
    tally.clients_refused += err != 0;
    order_unlock();
    return err;
}

/* ---- A real descriptor for a handle ---- */

static bool allows(const struct handle *handle, int flags)
{
    if (handle->kind == HANDLE_COPY)
        return (flags & O_ACCMODE) == O_RDONLY;
    if (handle->kind == HANDLE_APPENDER)
        return (flags & O_ACCMODE) == O_WRONLY;
    return !handle->verdict;
}

static int open_handle(struct client *client, unsigned index, int flags, struct ucfs_attr *attr)
{
    struct host_node found;

    rings_drain();

    struct handle *handle = handle_at(client, index);
    if (!handle || !allows(handle, flags))
        return handle && handle->verdict ? -EIO : -EPERM;

    /* A draft that comes this way never gets a name. */
    uint32_t ino = handle->ino;
    if (handle->kind == HANDLE_DRAFT)
        handle_name(handle, HANDLE_PUBLISHED, ino % BUCKETS);
    host_hold(hub.volume, ino);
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

int clients_open_handle(const char *name, int flags, const struct visitor *visitor,
                        struct ucfs_attr *attr)
{
    int err = -EPERM;

    if (strlen(name) <= TICKET_LENGTH + 1)
        return err;
    order_lock();

    struct client *client = with_ticket(name);
    if (client && client->area && process_has_thread(client->process, visitor->thread))
        err = open_handle(client, strtoul(name + TICKET_LENGTH + 1, NULL, 10), flags, attr);
    order_unlock();
    return err;
}
