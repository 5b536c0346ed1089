#include "session.h"

#include <errno.h>
#include <linux/fuse.h>
#include <poll.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/uio.h>
#include <unistd.h>

#include "claims.h"
#include "connection.h"
#include "dirsync.h"
#include "guard.h"
#include "kernel.h"
#include "log.h"
#include "notifier.h"
#include "operations.h"
#include "workers.h"

#define BACKGROUND_REQUESTS_MAX 256 /* every read into the page cache is one */

static struct filesystem fs;
static const struct mountpoint *mounted_on;
static struct connection mounted;
static dev_t device;    /* the mount's st_dev */
static int close_error; /* from ucfs_close() */
static bool answering_init;
static uint32_t added_flags; /* for the reply to INIT */

static void close_volume(void)
{
    if (!fs.volume)
        return;
    notifier_leave_volume();
    clients_stop();
    close_error = ucfs_close(fs.volume);
    fs.volume = NULL;
    claims_drop();
    if (close_error < 0)
        log_message(LOG_ERR, "the last changes to %s could not be written: %s; check the devices",
                    mounted_on->path, strerror(-close_error));
}

static void op_init(void *context, struct fuse_conn_info *connection)
{
    (void)context;
    /* Without OPEN, O_TRUNC has to come as a SETATTR. Nothing changes a file behind the kernel. */
    connection->want &= ~(FUSE_CAP_ATOMIC_O_TRUNC | FUSE_CAP_AUTO_INVAL_DATA);
    connection->want &= ~FUSE_CAP_HANDLE_KILLPRIV;
    connection->max_write = TRANSFER_MAX;
    connection->max_background = BACKGROUND_REQUESTS_MAX;
}

/* On fuseblk, umount waits for this. Otherwise libfuse calls it late, with nothing left to do. */
static void op_destroy(void *context)
{
    (void)context;
    workers_finish();
    close_volume();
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

static ssize_t write_reply(int fd, struct iovec *parts, int count, void *context)
{
    const struct fuse_out_header *header = parts[0].iov_base;
    int result = header->error == 0 ? dirsync_commit() : 0; /* a notice has its code there */

    (void)context;
    if (result < 0)
        return write_failure(fd, header, result);
    /* libfuse 3.14 has no name for a flag that we want, so it is added on the way out. */
    if (answering_init && count == 2 && parts[1].iov_len == sizeof(struct fuse_init_out)) {
        struct fuse_init_out *reply = parts[1].iov_base;

        reply->flags |= added_flags;
    }
    return writev(fd, parts, count);
}

/* Answers INIT, before there are other threads. */
static int shake_hands(void)
{
    static const struct fuse_custom_io io = {.read = read_request, .writev = write_reply};
    int fd = fuse_session_fd(fs.session);
    struct {
        struct fuse_in_header header;
        struct fuse_init_in init;
        char room[FUSE_MIN_READ_BUFFER];
    } request = {0};
    ssize_t length = read(fd, &request, sizeof(request));

    if (length < 0)
        return fail("cannot read /dev/fuse: %s; try again", strerror(errno));
    if (fuse_session_custom_io(fs.session, &io, fd) != 0)
        return -1;
    /* If we clear set-ID bits, the kernel sends a GETXATTR only before a file's first write(). */
    added_flags = request.init.flags & FUSE_HANDLE_KILLPRIV_V2;
    answering_init = true;
    fuse_session_process_buf(fs.session, &(struct fuse_buf){.mem = &request, .size = length});
    answering_init = false;
    return fuse_session_exited(fs.session) ? -1 : 0;
}

static void log_from_libfuse(enum fuse_log_level level, const char *format, va_list arguments)
    __attribute__((format(printf, 2, 0)));

static void log_from_libfuse(enum fuse_log_level level, const char *format, va_list arguments)
{
    char message[1024];

    vsnprintf(message, sizeof(message), format, arguments);
    log_message((int)level, "%.*s", (int)strcspn(message, "\n"), message);
}

static struct fuse_session *new_session(const struct options *options, const char *name)
{
    struct fuse_lowlevel_ops table = {.init = op_init, .destroy = op_destroy};
    struct fuse_session *session = NULL;
    bool for_fusermount = mounted.fd < 0;
    char *list = NULL;

    add_name_operations(&table);
    add_attribute_operations(&table);
    add_data_operations(&table);
    add_feed_operations(&table);
    if (options->flags & OPTIONS_COMMIT_NAMES)
        dirsync_wrap(&table);
    if (!for_fusermount || kernel_list_options(options, name, &list) == 0) {
        char *argv[] = {"mount.ucfs", list ? "-o" : NULL, list, NULL};
        struct fuse_args arguments = FUSE_ARGS_INIT(list ? 3 : 1, argv);

        session = fuse_session_new(&arguments, &table, sizeof(table), &fs);
        fuse_opt_free_args(&arguments);
    }
    free(list);
    return session;
}

/* libfuse takes /dev/fd/N to mean a connection that is mounted already. */
static int attach_session(const struct options *options, const char *name)
{
    char descriptor[32];

    snprintf(descriptor, sizeof(descriptor), "/dev/fd/%d", mounted.fd);
    fs.session = new_session(options, name);
    if (fs.session &&
        fuse_session_mount(fs.session, mounted.fd < 0 ? mounted_on->path : descriptor) == 0)
        return 0;
    if (fs.session)
        fuse_session_destroy(fs.session);
    if (mounted.fd >= 0) {
        close(mounted.fd);
        mountpoint_unmount(mounted_on);
    }
    return -1;
}

/*
 * After umount -l, the path may lead to somebody else's mount. The connection is then left to end
 * with the process. Otherwise it is closed first, or unmounting would wait for our answer.
 */
static void unmount(void)
{
    struct pollfd connection = {.fd = fuse_session_fd(fs.session)};
    bool already_unmounted = poll(&connection, 1, 0) > 0; /* libfuse then only tidies up */

    if (!already_unmounted && mountpoint_device(mounted_on) != device)
        return;
    if (mounted.fd < 0)
        fuse_session_unmount(fs.session);
    fuse_session_destroy(fs.session);
    if (mounted.fd >= 0 && !already_unmounted)
        mountpoint_unmount(mounted_on);
}

static void hand_over(void)
{
    workers_hand_over();
    clients_hand_over();
}

static bool expire_attributes(uint64_t ino)
{
    return fuse_lowlevel_notify_inval_inode(fs.session, ino, -1, 0) == 0;
}

/* The mount does not depend on it. */
static void serve_clients(const struct options *options)
{
    static const struct clients_hooks hooks = {hand_over, expire_attributes, notifier_drop_name};
    int err = options->flags & OPTION_NO_PRELOAD ? 0 : clients_start(fs.volume, device, &hooks);

    if (err)
        log_message(LOG_WARNING, "ucfs run will go through the mount: %s", strerror(-err));
}

int session_start(struct ucfs *volume, struct source *source, const struct options *options,
                  const struct mountpoint *point)
{
    fs.volume = volume;
    mounted_on = point;
    fuse_set_log_func(log_from_libfuse);

    if (connection_open(&mounted, volume, source, options, point) < 0 ||
        attach_session(options, source->devices) < 0) {
        close_volume();
        return -1;
    }
    connection_warn(&mounted);
    device = mountpoint_device(point);
    guard_start(device);
    int result = shake_hands();
    if (result == 0)
        serve_clients(options);
    if (result < 0 || notifier_start(fs.session, fs.volume) < 0 || workers_start(fs.session) < 0) {
        session_end();
        return -1;
    }
    return 0;
}

int session_end(void)
{
    workers_drain();
    notifier_stop();
    workers_stop();
    close_volume();
    unmount();
    guard_stop();
    return close_error < 0 ? -1 : 0;
}
