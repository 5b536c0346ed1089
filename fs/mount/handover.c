#include "handover.h"

#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <string.h>
#include <unistd.h>

#include "kept.h"
#include "log.h"

#define QUOTE(text) #text
#define VERSION_OF(kept, shadow) QUOTE(kept) "." QUOTE(shadow)

enum {
    DEVICE_ITSELF,
    DEVICE_LOCK,
    DEVICE_EXCLUSIVE,
    DEVICE_KEYS
};

_Static_assert(KEY_DEVICES + DEVICE_KEYS * UCFS_DEVICES_MAX <= KEY_CLAIMS, "each has its keys");
_Static_assert(OPTIONS_MAX <= WIRE_TEXT_BYTES, "the keeper has room for the options");

static struct mount_record *record;
static int shadow = -1, program = -1;
static struct options in_force;

const char *handover_version(void)
{
    return VERSION_OF(KEPT_VERSION, HOST_SHADOW_VERSION);
}

void handover_give_up(const char *why)
{
    if (kept_is_whole())
        log_message(LOG_WARNING, "this daemon cannot be restarted, or replaced if it dies: %s",
                    why);
    kept_give_up();
}

static void give_up(const char *what, int error)
{
    char why[128];

    snprintf(why, sizeof(why), "%s: %s", what, strerror(error));
    handover_give_up(why);
}

int handover_begin(void)
{
    static struct kept_table table = KEPT_TABLE(KEY_MOUNT, sizeof(*record), 1);
    int last_program = kept_take(KEY_PROGRAM);

    if (last_program >= 0)
        close(last_program);
    shadow = kept_take(KEY_SHADOW);
    if ((program = open("/proc/self/exe", O_RDONLY | O_CLOEXEC)) < 0)
        give_up("/proc/self/exe", errno);
    else if (shadow < 0 && (shadow = host_new_shadow()) < 0)
        give_up("no memory file", -shadow);
    record = kept_table_make(&table, 0);
    return record ? 0 : fail("cannot map shared memory: %s", strerror(errno));
}

struct mount_record *handover_record(void)
{
    return record;
}

int handover_shadow(void)
{
    return shadow < 0 ? -1 : shadow;
}

/* ---- The volume ---- */

static unsigned device_key(unsigned index, unsigned which)
{
    return KEY_DEVICES + index * DEVICE_KEYS + which;
}

static int keep_device(struct ucfs *volume, unsigned index)
{
    struct host_device held;
    int err = host_share_device(volume, index, &held);

    if (err)
        return err == -ENODEV ? 0 : err;
    snprintf(record->devices[index], PATH_MAX, "%s", held.path);
    if (!kept_put(device_key(index, DEVICE_ITSELF), held.device) ||
        !kept_put(device_key(index, DEVICE_LOCK), held.lock) ||
        !kept_put(device_key(index, DEVICE_EXCLUSIVE), held.exclusive))
        err = -errno;
    close(held.device);
    return err;
}

void handover_keep_volume(struct ucfs *volume)
{
    int err = kept_put(KEY_SHADOW, handover_shadow()) ? 0 : -errno;

    for (unsigned index = 0; !err && ucfs_device_path(volume, index); index++)
        err = keep_device(volume, index);
    if (err)
        give_up("the keeper cannot have the devices", -err);
}

static void close_device(const struct host_device *held)
{
    close(held->device);
    close(held->lock);
    if (held->exclusive >= 0)
        close(held->exclusive);
}

int handover_take_volume(const char *options, const struct ucfs_hooks *hooks, struct ucfs **volume,
                         struct ucfs_error *error)
{
    struct host_device held[UCFS_DEVICES_MAX];
    size_t count = 0;

    for (unsigned index = 0; index < UCFS_DEVICES_MAX; index++)
        if (kept_is_inherited(device_key(index, DEVICE_ITSELF)))
            held[count++] = (struct host_device){
                .path = record->devices[index],
                .device = kept_take(device_key(index, DEVICE_ITSELF)),
                .lock = kept_take(device_key(index, DEVICE_LOCK)),
                .exclusive = kept_take(device_key(index, DEVICE_EXCLUSIVE)),
            };

    int err = host_take_over(held, count, options, hooks, shadow, volume, error);
    while (count)
        close_device(&held[--count]);
    return err;
}

/* ---- Serving ---- */

static void describe(struct ucfs *volume, unsigned flags)
{
    static char words[64];
    const struct briefing *briefing = kept_briefing();

    snprintf(words, sizeof(words), ",%s%s%s%s", flags & OPTION_NO_PRELOAD ? "nopreload" : "preload",
             flags & OPTION_DEGRADED ? ",degraded" : "",
             flags & OPTIONS_COMMIT_NAMES ? ",dirsync" : "",
             flags & OPTION_FOREGROUND ? ",foreground" : "");
    host_describe_daemon(
        volume, &(struct host_daemon){getpid(), briefing->restarts, briefing->crashes, words});
}

void handover_announce(struct ucfs *volume, const struct options *options)
{
    in_force = *options;
    options_tidy(&in_force);
    describe(volume, options->flags);
    kept_report(REPORT_SERVING, in_force.volume, program);
    if (program >= 0)
        close(program);
}

const struct options *handover_options(void)
{
    return &in_force;
}
