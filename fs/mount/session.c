#include "session.h"

#include <errno.h>
#include <poll.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "claims.h"
#include "connection.h"
#include "dirsync.h"
#include "handover.h"
#include "handshake.h"
#include "kept.h"
#include "kernel.h"
#include "log.h"
#include "lost.h"
#include "notifier.h"
#include "operations.h"
#include "references.h"
#include "workers.h"

static struct filesystem fs;
static const struct mountpoint *mounted_on;
static struct connection mounted;
static int close_error; /* from ucfs_close() */

static void close_volume(void)
{
    if (!fs.volume)
        return;
    notifier_leave_volume();
    clients_stop();
    close_error = ucfs_close(fs.volume);
    fs.volume = NULL;
    claims_drop();
    kept_finish();
    if (close_error < 0)
        log_message(LOG_ERR, "the last changes to %s could not be written: %s; check the devices",
                    mounted_on->path, strerror(-close_error));
}

/* On fuseblk, umount waits for this. Otherwise libfuse calls it late, with nothing left to do. */
static void op_destroy(void *context)
{
    (void)context;
    workers_finish();
    close_volume();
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
    struct fuse_lowlevel_ops table = {.init = handshake_choose, .destroy = op_destroy};
    struct fuse_session *session = NULL;
    bool for_fusermount = mounted.fd < 0;
    char *list = NULL;

    fuse_set_log_func(log_from_libfuse);
    add_name_operations(&table);
    add_attribute_operations(&table);
    add_data_operations(&table);
    add_ioctl_operations(&table);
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
    return -1;
}

static int mount_session(struct source *source, const struct options *options)
{
    if (connection_open(&mounted, fs.volume, source, options, mounted_on) < 0)
        return -1;
    if (attach_session(options, source->devices) == 0)
        return 0;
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

    if (!already_unmounted && mountpoint_device(mounted_on) != handover_record()->device)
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

static const struct clients_hooks hooks = {hand_over, expire_attributes, notifier_drop_name};

/* The mount does not depend on it. */
static void serve_clients(const struct options *options, dev_t device)
{
    int err = options->flags & OPTION_NO_PRELOAD ? 0 : clients_start(fs.volume, device, &hooks);

    if (err)
        log_message(LOG_WARNING, "ucfs run will go through the mount: %s", strerror(-err));
}

int session_start(struct ucfs *volume, struct source *source, const struct options *options,
                  const struct mountpoint *point)
{
    struct mount_record *record = handover_record();

    fs.volume = volume;
    mounted_on = point;
    if (mount_session(source, options) < 0) {
        close_volume();
        return -1;
    }
    connection_warn(&mounted);
    record->device = mountpoint_device(point);
    if (!kept_put(KEY_FUSE, fuse_session_fd(fs.session)))
        kept_give_up();

    int result = handshake(fs.session, &record->init);
    if (result == 0)
        serve_clients(options, record->device);
    if (result < 0 || notifier_start(fs.session, volume) < 0 || workers_prepare(fs.session) < 0) {
        session_end();
        return -1;
    }
    return 0;
}

void session_inherit_requests(void)
{
    mounted.fd = kept_take(KEY_FUSE);
    workers_inherit(mounted.fd, handover_shadow());
    clients_inherit(handover_shadow());
}

static void inherit_references(uint32_t ino, uint64_t count)
{
    if (!host_inherit(fs.volume, ino, count))
        lost_add(ino);
    clients_note_inherited(ino);
}

int session_take_over(struct ucfs *volume, const struct options *options,
                      const struct mountpoint *point, struct ucfs_error *error)
{
    struct mount_record *record = handover_record();

    fs.volume = volume;
    mounted_on = point;
    if (attach_session(options, "") < 0 || handshake_again(fs.session, &record->init) < 0 ||
        notifier_start(fs.session, volume) < 0 || workers_prepare(fs.session) < 0)
        return -1;

    int err = clients_take_over(volume, record->device, &hooks);
    if (!err) {
        references_visit(inherit_references);
        clients_note_inherited(UCFS_ROOT);
        if (host_resume(volume, error) < 0)
            return -1;
        err = clients_resume();
    }
    if (err)
        snprintf(error->message, sizeof(error->message), "cannot serve ucfs run: %s",
                 strerror(-err));
    return err ? -1 : 0;
}

void session_serve(void)
{
    /* The keeper tries again, or gives up. */
    if (workers_start() < 0)
        _exit(EXIT_MOUNT_FAILED);
}

int session_end(void)
{
    workers_drain();
    notifier_stop();
    workers_stop();
    close_volume();
    unmount();
    return close_error < 0 ? -1 : 0;
}
