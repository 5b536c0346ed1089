#include "source.h"

#include <errno.h>
#include <glob.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "block.h"
#include "log.h"

static bool add_device(struct source *source, const char *path)
{
    size_t used = strlen(source->devices);

    if (used + strlen(path) + 2 > sizeof(source->devices))
        return false;
    snprintf(source->devices + used, sizeof(source->devices) - used, "%s%s", used ? ":" : "", path);
    return true;
}

static bool has_tag(const struct ucfs_identity *identity, const char *tag)
{
    const char *value = strchr(tag, '=') + 1;

    return tag[0] == 'U' ? strcasecmp(identity->uuid, value) == 0
                         : value[0] && strcmp(identity->label, value) == 0;
}

static bool carries_tag(const char *path, const char *tag, struct ucfs_identity *identity)
{
    return ucfs_identify(path, identity) == 0 && has_tag(identity, tag);
}

/* Adds every disk that has `tag`, UUID=... or LABEL=..., by only one of its paths. */
static int add_tagged(struct source *source, const char *tag)
{
    struct ucfs_identity identity, first = {0};
    struct block_device device;
    glob_t found = {0};
    int result = 0;

    glob(BLOCK_DEVICES, 0, NULL, &found);
    for (size_t i = 0; result == 0 && i < found.gl_pathc; i++) {
        block_describe(found.gl_pathv[i], &device);
        if (device.holder[0] || device.is_alias || !carries_tag(device.path, tag, &identity))
            continue;
        if (!first.uuid[0])
            first = identity;
        if (strcmp(first.uuid, identity.uuid) != 0)
            result = fail("two volumes have %s; choose UUID=%s or UUID=%s", tag, first.uuid,
                          identity.uuid);
        else if (!add_device(source, device.path))
            result = fail("too many devices have %s; name the ones you mean", tag);
    }
    globfree(&found);
    return result;
}

static void explain_absence(const char *tag)
{
    struct ucfs_identity identity;
    struct block_device device;
    glob_t found = {0};
    bool held = false;

    glob(BLOCK_DEVICES, 0, NULL, &found);
    for (size_t i = 0; !held && i < found.gl_pathc; i++) {
        block_describe(found.gl_pathv[i], &device);
        held = device.holder[0] && carries_tag(device.path, tag, &identity);
    }
    globfree(&found);
    if (held)
        log_message(LOG_ERR, "%s has %s, but is in use by %s, which does not; see lsblk",
                    device.path, tag, device.holder);
    else
        log_message(LOG_ERR, "no block device that you can read has %s; check it, or give a path",
                    tag);
}

/* Paths may hold colons, so this tries every run of fields. */
bool source_has_path(const struct source *source, source_test *test, void *context)
{
    char path[PATH_MAX];

    for (const char *start = source->devices;; start++) {
        for (const char *end = start; *end;) {
            end = strchrnul(end + 1, ':');
            snprintf(path, sizeof(path), "%.*s", (int)(end - start), start);
            if (test(path, context))
                return true;
        }
        if (!(start = strchr(start, ':')))
            return false;
    }
}

static bool is_built_on(const char *path, void *lower)
{
    return block_is_built_on(path, lower);
}

/* Not to a copy of the volume, or to the rest of it alone, which carry its UUID too. */
static void prefer_upper_device(struct source *source)
{
    struct source others = *source;

    source_add_siblings(&others);
    if (source_has_path(&others, is_built_on, source->devices))
        *source = others;
}

static int resolve_paths(struct source *source, const char *paths)
{
    if (!add_device(source, paths))
        return fail("the devices' paths are longer than %d bytes; use shorter ones", PATH_MAX - 2);
    /* mount(8) turns LABEL= into whichever device has the link in /dev/disk. */
    if (block_has_holder(paths))
        prefer_upper_device(source);
    return 0;
}

int source_resolve(struct source *source, const char *argument)
{
    source->devices[0] = '\0';
    if (strncmp(argument, "UUID=", 5) != 0 && strncmp(argument, "LABEL=", 6) != 0)
        return resolve_paths(source, argument);
    if (add_tagged(source, argument) < 0)
        return -1;
    if (!source->devices[0])
        explain_absence(argument);
    return source->devices[0] ? 0 : -1;
}

bool source_is_one_block_device(const struct source *source)
{
    return block_is_device(source->devices);
}

struct device_counts {
    const struct ucfs_identity *volume;
    unsigned members, foreign; /* of that volume, and of others */
    unsigned unlabelled;
};

static bool count_path(const char *path, void *context)
{
    struct device_counts *counts = context;
    struct ucfs_identity identity;
    int result = ucfs_identify(path, &identity);

    if (result < 0)
        counts->unlabelled += result == -ENODATA;
    else if (strcmp(identity.uuid, counts->volume->uuid) == 0)
        counts->members++;
    else
        counts->foreign++;
    return false;
}

static struct device_counts count_devices(const struct source *source,
                                          const struct ucfs_identity *volume)
{
    struct device_counts counts = {.volume = volume};

    source_has_path(source, count_path, &counts);
    return counts;
}

static bool is_same(const char *path, void *other)
{
    return block_is_same(path, other);
}

static bool is_among(const char *path, void *source)
{
    return source_has_path(source, is_same, (void *)path);
}

bool source_overlaps(const struct source *source, const struct source *other)
{
    return source_has_path(source, is_among, (void *)other);
}

bool source_shares_volume(const struct source *source, const char *device)
{
    struct ucfs_identity volume;

    return ucfs_identify(device, &volume) == 0 && count_devices(source, &volume).members;
}

bool source_is_volume(const struct source *source, const struct ucfs_identity *volume,
                      bool degraded)
{
    struct device_counts counts = count_devices(source, volume);

    return counts.members && !counts.foreign && (degraded || !counts.unlabelled);
}

void source_add_siblings(struct source *source)
{
    struct source all = {0};
    struct ucfs_identity identity;
    char tag[sizeof("UUID=") + sizeof(identity.uuid)];

    if (ucfs_identify(source->devices, &identity) < 0)
        return;
    snprintf(tag, sizeof(tag), "UUID=%s", identity.uuid);
    if (add_tagged(&all, tag) == 0 && all.devices[0])
        *source = all;
}

const char *source_of_volume(struct source *source, struct ucfs *volume)
{
    const char *first = NULL, *path;
    char real[PATH_MAX];

    source->devices[0] = '\0';
    for (unsigned index = 0; (path = ucfs_device_path(volume, index)); index++) {
        if (!path[0])
            continue;
        add_device(source, realpath(path, real) ? real : path);
        first = first ? first : path;
    }
    return first;
}
