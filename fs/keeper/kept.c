#include "kept.h"

#include <errno.h>
#include <fcntl.h>
#include <string.h>
#include <sys/socket.h>
#include <unistd.h>

static struct briefing briefing; /* each of its descriptors is taken by one thread */
static bool has_keeper;
static atomic_bool is_whole;

void kept_begin(const struct briefing *given)
{
    briefing = *given;
    has_keeper = true;
    is_whole = true;
}

int kept_read_briefing(int fd)
{
    ssize_t length = pread(fd, &briefing, sizeof(briefing), 0);

    close(fd);
    if (length != sizeof(briefing) || fcntl(briefing.socket, F_SETFD, FD_CLOEXEC) < 0)
        return -EBADF;
    for (unsigned key = 0; key < WIRE_KEYS; key++)
        if (briefing.fds[key] >= 0)
            fcntl(briefing.fds[key], F_SETFD, FD_CLOEXEC);
    has_keeper = true;
    is_whole = true;
    return 0;
}

const struct briefing *kept_briefing(void)
{
    return &briefing;
}

bool kept_is_whole(void)
{
    return is_whole;
}

static bool send_report(uint32_t kind, uint32_t key, const char *text, int fd)
{
    _Alignas(struct cmsghdr) char control[CMSG_SPACE(sizeof(fd))] = {0};
    struct cmsghdr *header = (struct cmsghdr *)control;
    uint32_t head[] = {kind, key};
    struct iovec parts[] = {{head, sizeof(head)}, {(void *)text, text ? strlen(text) : 0}};
    struct msghdr message = {.msg_iov = parts, .msg_iovlen = 2};

    if (fd >= 0) {
        message.msg_control = control;
        message.msg_controllen = sizeof(control);
        header->cmsg_len = CMSG_LEN(sizeof(fd));
        header->cmsg_level = SOL_SOCKET;
        header->cmsg_type = SCM_RIGHTS;
        memcpy(CMSG_DATA(header), &fd, sizeof(fd));
    }
    return has_keeper && TEMP_FAILURE_RETRY(sendmsg(briefing.socket, &message, MSG_NOSIGNAL)) >= 0;
}

bool kept_report(enum report_kind kind, const char *text, int fd)
{
    return send_report(kind, 0, text, fd);
}

void kept_report_signal(int number)
{
    send_report(REPORT_SIGNAL, number, NULL, -1);
}

void kept_give_up(void)
{
    if (atomic_exchange(&is_whole, false))
        send_report(REPORT_UNKEPT, 0, NULL, -1);
}

void kept_finish(void)
{
    char done;

    is_whole = false;
    if (send_report(REPORT_FINISHED, 0, NULL, -1))
        TEMP_FAILURE_RETRY(recv(briefing.socket, &done, 1, 0));
}

bool kept_put(unsigned key, int fd)
{
    return fd < 0 || (!is_whole && key != KEY_ABORT) || send_report(REPORT_KEEP, key, NULL, fd);
}

void kept_drop(unsigned key)
{
    send_report(REPORT_DROP, key, NULL, -1);
}

bool kept_is_inherited(unsigned key)
{
    return has_keeper && briefing.fds[key] >= 0;
}

int kept_take(unsigned key)
{
    int fd = kept_is_inherited(key) ? briefing.fds[key] : -1;

    briefing.fds[key] = -1;
    return fd;
}
