#include "source.h"

#include <glob.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>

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

/* Adds every block device that has `tag`, UUID=... or LABEL=... */
static int add_tagged(struct source *source, const char *tag)
{
    struct ucfs_identity identity, first = {0};
    glob_t found = {0};
    int result = 0;

    glob("/sys/class/block/*", 0, NULL, &found);
    for (size_t i = 0; result == 0 && i < found.gl_pathc; i++) {
        char path[PATH_MAX];

        snprintf(path, sizeof(path), "/dev%s", strrchr(found.gl_pathv[i], '/'));
        if (ucfs_identify(path, &identity) < 0 || !has_tag(&identity, tag))
            continue;
        if (!first.uuid[0])
            first = identity;
        if (strcmp(first.uuid, identity.uuid) != 0)
            result = fail("two volumes have %s; choose UUID=%s or UUID=%s", tag, first.uuid,
                          identity.uuid);
        else if (!add_device(source, path))
            result = fail("too many devices have %s; name the ones you mean", tag);
    }
    globfree(&found);
    return result;
}

int source_resolve(struct source *source, const char *argument)
{
    source->devices[0] = '\0';
    if (strncmp(argument, "UUID=", 5) != 0 && strncmp(argument, "LABEL=", 6) != 0)
        return add_device(source, argument)
                   ? 0
                   : fail("the devices' paths are longer than %d bytes; use shorter ones",
                          PATH_MAX - 2);
    if (add_tagged(source, argument) < 0)
        return -1;
    if (!source->devices[0])
        return fail("no block device that you can read has %s; check it, or give a path", argument);
    return 0;
}

bool source_is_one_block_device(const struct source *source)
{
    struct stat status;

    return stat(source->devices, &status) == 0 && S_ISBLK(status.st_mode);
}

/* Paths may hold colons, so this tries every run of fields from `list` on. */
static bool starts_with_member(const char *list, const struct ucfs_identity *wanted)
{
    struct ucfs_identity identity;
    char path[PATH_MAX];

    for (const char *end = list; *end;) {
        end = strchrnul(end + 1, ':');
        snprintf(path, sizeof(path), "%.*s", (int)(end - list), list);
        if (ucfs_identify(path, &identity) == 0 && strcmp(identity.uuid, wanted->uuid) == 0)
            return true;
    }
    return false;
}

bool source_shares_volume(const struct source *source, const char *device)
{
    struct ucfs_identity wanted;

    if (ucfs_identify(device, &wanted) < 0)
        return false;
    for (const char *list = source->devices; !starts_with_member(list, &wanted); list++)
        if (!(list = strchr(list, ':')))
            return false;
    return true;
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
