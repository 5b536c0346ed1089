#include "session.h"

#include <errno.h>
#include <linux/fuse.h>
#include <poll.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/uio.h>
#include <unistd.h>

#include "guard.h"
#include "log.h"
#include "notifier.h"
#include "operations.h"
#include "workers.h"

#define BACKGROUND_REQUESTS_MAX 256 /* every read into the page cache is one */

static struct filesystem fs;
static const struct mountpoint *point;
static dev_t device;    /* the mount's st_dev */
static int close_error; /* from ucfs_close() */
static bool answering_init;
static uint32_t added_flags; /* for the reply to INIT */

static void close_volume(void)
{
    if (!fs.volume)
        return;
    notifier_leave_volume();
    close_error = ucfs_close(fs.volume);
    fs.volume = NULL;
    if (close_error < 0)
        log_message(LOG_ERR, "the last changes to %s could not be written: %s; check the devices",
                    point->path, strerror(-close_error));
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

/* libfuse 3.14 has no name for a flag that we want, so it is added on the way out. */
static ssize_t write_reply(int fd, struct iovec *parts, int count, void *context)
{
    (void)context;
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
    /* If we clear set-ID bits, the kernel sends a GETXATTR only before a file's first write(). */
    if (fuse_session_custom_io(fs.session, &io, fd) == 0)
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

/* The caller frees `*list`. */
static int list_fuse_options(const struct session_setup *setup, char **list)
{
    unsigned flags = setup->options->flags;
    char fsname[PATH_MAX + 8];
    const char *const wanted[] = {
        "subtype=ucfs,default_permissions,noatime",
        flags & OPTION_READ_ONLY ? "ro" : "rw",
        flags & OPTION_SUID ? "suid" : "nosuid",
        flags & OPTION_DEV ? "dev" : "nodev",
        flags & OPTION_NO_EXEC ? "noexec" : "exec",
        flags & OPTION_SYNC ? "sync" : "async",
        flags & OPTION_ALLOW_OTHER || geteuid() == 0 ? "allow_other" : "",
        setup->on_block_device ? "blkdev" : "",
        setup->options->security,
    };

    for (size_t i = 0; i < sizeof(wanted) / sizeof(wanted[0]); i++)
        if (wanted[i][0] && fuse_opt_add_opt(list, wanted[i]) < 0)
            return -1;
    snprintf(fsname, sizeof(fsname), "fsname=%s", setup->source);
    return fuse_opt_add_opt_escaped(list, fsname);
}

static struct fuse_session *new_session(const struct session_setup *setup)
{
    struct fuse_lowlevel_ops table = {.init = op_init, .destroy = op_destroy};
    struct fuse_session *session = NULL;
    char *list = NULL;

    add_name_operations(&table);
    add_attribute_operations(&table);
    add_data_operations(&table);
    if (list_fuse_options(setup, &list) == 0) {
        char *argv[] = {"mount.ucfs", "-o", list, NULL};
        struct fuse_args arguments = FUSE_ARGS_INIT(3, argv);

        session = fuse_session_new(&arguments, &table, sizeof(table), &fs);
        fuse_opt_free_args(&arguments);
    }
    free(list);
    return session;
}

/*
 * After umount -l, the path may lead to somebody else's mount. libfuse cannot end a session without
 * unmounting its path, so then the connection is left to end with the process.
 */
static void unmount(void)
{
    struct pollfd connection = {.fd = fuse_session_fd(fs.session)};
    bool already_unmounted = poll(&connection, 1, 0) > 0; /* libfuse then only tidies up */

    if (already_unmounted || mountpoint_device(point) == device) {
        fuse_session_unmount(fs.session);
        fuse_session_destroy(fs.session);
    }
}

int session_start(const struct session_setup *setup)
{
    fs.volume = setup->volume;
    point = setup->point;
    fuse_set_log_func(log_from_libfuse);

    fs.session = new_session(setup);
    if (!fs.session || fuse_session_mount(fs.session, point->path) != 0) {
        close_volume();
        if (fs.session)
            fuse_session_destroy(fs.session);
        return -1;
    }
    device = mountpoint_device(point);
    guard_start(device);
    if (shake_hands() < 0 || notifier_start(fs.session, fs.volume) < 0 ||
        workers_start(fs.session) < 0) {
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
