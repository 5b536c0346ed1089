/* INIT is answered through custom I/O, which every later reply then takes too. */
#include "handshake.h"

#include <errno.h>
#include <string.h>
#include <sys/uio.h>
#include <unistd.h>

#include "dirsync.h"
#include "log.h"
#include "requests.h"

#define BACKGROUND_REQUESTS_MAX 256 /* every read into the page cache is one */

struct init_request {
    struct fuse_in_header header;
    struct fuse_init_in init;
    char room[FUSE_MIN_READ_BUFFER];
};

/* While INIT is being answered. */
static struct init_request *answering;
static bool is_rehearsal;

void handshake_choose(void *context, struct fuse_conn_info *connection)
{
    (void)context;
    /* Without OPEN, O_TRUNC has to come as a SETATTR. Nothing changes a file behind the kernel. */
    connection->want &= ~(FUSE_CAP_ATOMIC_O_TRUNC | FUSE_CAP_AUTO_INVAL_DATA);
    connection->want &= ~FUSE_CAP_HANDLE_KILLPRIV;
    connection->max_write = TRANSFER_MAX;
    connection->max_background = BACKGROUND_REQUESTS_MAX;
}

static ssize_t read_request(int fd, void *buffer, size_t size, void *context)
{
    (void)context;
    return read(fd, buffer, size);
}

/* ENOENT tells libfuse, and so the operation, that its own reply did not arrive. */
static ssize_t write_failure(int fd, const struct fuse_out_header *success, int error)
{
    struct fuse_out_header reply = {sizeof(reply), error, success->unique};

    if (write(fd, &reply, sizeof(reply)) >= 0)
        errno = ENOENT;
    return -1;
}

/*
 * If we clear set-ID bits, the kernel sends a GETXATTR only before a file's first write(). libfuse
 * 3.14 has no name for that flag, so it is added on the way out.
 */
static void agree(struct fuse_init_in *offer, struct fuse_init_out *reply)
{
    reply->flags |= offer->flags & FUSE_HANDLE_KILLPRIV_V2;
    offer->flags &= reply->flags;
    offer->flags2 &= reply->flags2;
}

static ssize_t write_reply(int fd, struct iovec *parts, int count, void *context)
{
    const struct fuse_out_header *header = parts[0].iov_base;
    int result = header->error == 0 ? dirsync_commit() : 0; /* a notice has its code there */

    (void)context;
    if (result < 0)
        return write_failure(fd, header, result);
    if (is_rehearsal)
        return header->len;
    if (answering && count == 2 && parts[1].iov_len == sizeof(struct fuse_init_out))
        agree(&answering->init, parts[1].iov_base);
    return writev(fd, parts, count);
}

static int answer(struct fuse_session *session, struct init_request *request, size_t length)
{
    static const struct fuse_custom_io io = {.read = read_request, .writev = write_reply};

    if (fuse_session_custom_io(session, &io, fuse_session_fd(session)) != 0)
        return -1;
    answering = request;
    fuse_session_process_buf(session, &(struct fuse_buf){.mem = request, .size = length});
    answering = NULL;
    return fuse_session_exited(session) ? -1 : 0;
}

int handshake(struct fuse_session *session, struct agreement *agreement)
{
    struct init_request request = {0};
    ssize_t length = read(fuse_session_fd(session), &request, sizeof(request));

    if (length < 0)
        return fail("cannot read /dev/fuse: %s; try again", strerror(errno));

    int result = answer(session, &request, length);
    /* Whatever a later kernel may add, libfuse does not know. */
    agreement->length =
        (size_t)length < sizeof(agreement->request) ? (size_t)length : sizeof(agreement->request);
    memcpy(agreement->request, &request, agreement->length);
    return result;
}

int handshake_again(struct fuse_session *session, const struct agreement *agreement)
{
    struct init_request request = {0};

    memcpy(&request, agreement->request, sizeof(agreement->request));
    is_rehearsal = true;

    int result = answer(session, &request, agreement->length);
    is_rehearsal = false;
    return result;
}
