#include "source.h"

#include <glob.h>
#include <stdio.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include "log.h"
#include "ucfs.h"

static bool could_be_device(const char *path, size_t length)
{
    char copy[PATH_MAX];
    struct stat status;

    snprintf(copy, sizeof(copy), "%.*s", (int)length, path);
    return stat(copy, &status) == 0 && !S_ISDIR(status.st_mode);
}

/* Paths may hold colons, so take the longest run that exists; failing that, the shortest. */
static size_t first_path_length(const char *list)
{
    for (size_t length = strlen(list); length > 0; length--)
        if ((list[length] == ':' || !list[length]) && could_be_device(list, length))
            return length;
    return strcspn(list, ":");
}

static int add_device(struct source *source, const char *directory, const char *path, size_t length)
{
    size_t used = strlen(source->devices);
    char *end = source->devices + used;
    size_t room = sizeof(source->devices) - used;
    size_t added = snprintf(end, room, "%s%s%s%.*s", used ? ":" : "", directory,
                            directory[0] ? "/" : "", (int)length, path);

    if (added >= room)
        return fail("the devices' paths are longer than %d bytes; use shorter ones", PATH_MAX - 1);
    if (!source->first[0] && could_be_device(path, length))
        snprintf(source->first, sizeof(source->first), "%s", end + (used > 0));
    return 0;
}

static int add_paths(struct source *source, const char *list)
{
    char here[PATH_MAX];

    if (!getcwd(here, sizeof(here)))
        here[0] = '\0';
    do {
        size_t length = first_path_length(list);

        if (length == 0)
            return fail("a device's name is empty; give DEVICE or DEVICE:DEVICE...");
        if (add_device(source, list[0] == '/' ? "" : here, list, length) < 0)
            return -1;
        list += length;
    } while (*list++);
    return 0;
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
        if (strcmp(first.uuid, identity.uuid) == 0)
            result = add_device(source, "", path, strlen(path));
        else
            result = fail("two volumes have %s; choose UUID=%s or UUID=%s", tag, first.uuid,
                          identity.uuid);
    }
    globfree(&found);
    return result;
}

int source_resolve(struct source *source, const char *argument)
{
    *source = (struct source){0};
    if (strncmp(argument, "UUID=", 5) != 0 && strncmp(argument, "LABEL=", 6) != 0)
        return add_paths(source, argument);
    if (add_tagged(source, argument) < 0)
        return -1;
    if (!source->first[0])
        return fail("no block device that you can read has %s; check it, or give a path", argument);
    return 0;
}

bool source_is_one_block_device(const struct source *source)
{
    struct stat status;

    return stat(source->devices, &status) == 0 && S_ISBLK(status.st_mode);
}

void source_add_siblings(struct source *source)
{
    struct source all = {0};
    struct ucfs_identity identity;
    char tag[sizeof("UUID=") + sizeof(identity.uuid)];

    if (ucfs_identify(source->first, &identity) < 0)
        return;
    snprintf(tag, sizeof(tag), "UUID=%s", identity.uuid);
    if (add_tagged(&all, tag) == 0 && all.first[0])
        *source = all;
}
